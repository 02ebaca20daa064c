package main

import (
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newInitCommand) }

type initFlags struct {
	setupFlags
	join   string
	asJSON *bool
}

// linkOffer is the result of init and of config invite as JSON.
type linkOffer struct {
	Name    string      `json:"name,omitempty"`
	Address pkt.Address `json:"address"`
	Config  string      `json:"config"`
	// Link is the [[link]] block for the other side, which holds a password.
	Link string `json:"link"`
}

func newInitCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Set up the first node",
		Long: `Init writes a config, the directories that it names and a node key. It
overwrites nothing, and leaves nothing behind if it fails. Add further nodes with
"fnsrelay invite" here and "fnsrelay join" there.

To link two nodes by hand instead, redirect the output to a file. It is the [[link]]
block for the other side, with a new password and this node's pin. Give that to
init --join there, and append what that prints to the config here.`,
		Example: `  # to release a directory
  sudo fnsrelay init --system --name origin --set shop --set-key shop.pub.pem \
      --listen :24554 --host origin.example.org
  # to publish records
  sudo fnsrelay init --system --name primary --root-key root.pub.pem --source publish \
      --listen :24554 --host primary.example.org`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return asUsage(runInit(cmd, f)) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.Name, "name", "", "the `NAME` that every node shows for this one")
	flags.StringVar(&f.Address, "address", "", "this node's FTN `ADDRESS` (default: 1:100/1, or a random one with --join)")
	flags.StringArrayVar(&f.RootKeys, "root-key", nil, "public root key, a `PEM` file (required, unless the node has only sets; may be repeated)")
	flags.StringArrayVar(&f.Networks, "network", nil, "carry only the network `NAME` (may be repeated)")
	flags.StringArrayVar(&f.PublisherKeys, "publisher-key", nil, "honour withdrawals signed for this public key, a `PEM` file (may be repeated)")
	flags.StringArrayVar(&f.SetKeys, "set-key", nil, "take releases of the sets under this public key, a `PEM` file (may be repeated)")
	flags.StringVar(&f.join, "join", "", "link to the node that printed the [[link]] block in `FILE`; - reads standard input")
	f.register(cmd)
	f.asJSON = jsonFlag(cmd)
	return cmd
}

func runInit(cmd *cobra.Command, f initFlags) (err error) {
	if len(f.RootKeys) == 0 && len(f.Sets) == 0 {
		return usageErrorf(`required flag(s) "root-key" not set; a node for a directory takes --set and --set-key instead`)
	}
	if err := f.complete(cmd); err != nil {
		return err
	}
	if f.join != "" {
		if f.Join, err = readInvitation(cmd, f.join); err != nil {
			return usageError{err}
		}
	}
	created, err := initnode.Init(f.Options)
	if err != nil {
		return err
	}
	printCreated(cmd, created)
	if *f.asJSON {
		return printLinkOffer(cmd, created.Config, "", f.Join)
	}

	// The block holds a password, and someone at a terminal will rather use a token.
	wantsBlock := f.Join != nil || !term.IsTerminal(int(os.Stdout.Fd()))
	if wantsBlock {
		if err := printLinkBlock(cmd, created.Config, "", f.Join); err != nil {
			return err
		}
	}
	f.printHowToStart(cmd)
	if f.BinkpListen != "" {
		cmd.PrintErrf("Then add each further node with: %s invite NAME\n", f.program())
	}
	return nil
}

func readInvitation(cmd *cobra.Command, path string) (*initnode.Invitation, error) {
	var text []byte
	var err error
	if path == "-" {
		path = "standard input"
		text, err = io.ReadAll(cmd.InOrStdin())
	} else {
		text, err = os.ReadFile(path)
	}
	if err != nil {
		return nil, err
	}
	return initnode.ParseInvitation(path, text)
}

// makeLinkBlock returns the [[link]] block for the other side. It is the reply to an
// invitation, unless that is nil.
func makeLinkBlock(cmd *cobra.Command, cfg *config.Config, givenHost string, invitation *initnode.Invitation) ([]byte, error) {
	host, isGuess, err := cfg.CalledAt(givenHost)
	if err != nil {
		return nil, usageError{err}
	}
	if isGuess {
		warnOfGuessedHost(cmd, host)
	}
	if invitation != nil {
		return invitation.Reply(cfg, host)
	}
	return initnode.Invite(cfg, host)
}

// printLinkOffer prints the block of [makeLinkBlock] as part of a JSON result.
func printLinkOffer(cmd *cobra.Command, cfg *config.Config, givenHost string, invitation *initnode.Invitation) error {
	block, err := makeLinkBlock(cmd, cfg, givenHost, invitation)
	if err != nil {
		return err
	}
	return printJSON(cmd, linkOffer{Name: cfg.Name, Address: cfg.Addresses[0], Config: cfg.Path, Link: string(block)})
}

// printLinkBlock prints the block of [makeLinkBlock], and what to do with it.
func printLinkBlock(cmd *cobra.Command, cfg *config.Config, givenHost string, invitation *initnode.Invitation) error {
	block, err := makeLinkBlock(cmd, cfg, givenHost, invitation)
	if err != nil {
		return err
	}
	if _, err := cmd.OutOrStdout().Write(block); err != nil {
		return err
	}
	if invitation == nil {
		printInvitationSteps(cmd, cfg)
		return nil
	}
	cmd.PrintErrf("\nThe link to %[1]s is ready on this side. Append the [[link]] block to the config\n"+
		"of %[1]s, and reload that node. The block holds the password: send it privately.\n", invitation.Link.Address)
	return nil
}
