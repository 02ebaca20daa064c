package main

import (
	"bufio"
	"io"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newJoinCommand) }

type joinResult struct {
	Name    string      `json:"name"`
	Address pkt.Address `json:"address"`
	Inviter pkt.Address `json:"inviter"`
	Config  string      `json:"config"`
}

func newJoinCommand() *cobra.Command {
	var f setupFlags
	cmd := &cobra.Command{
		Use:   "join TOKEN",
		Short: "Set up a new node from a token",
		Long: `Join calls the node where "fnsrelay invite" printed the token, and sets this machine up
with a name, an address, a link, and the public keys of that node's sets and networks.
The new node carries all of those; the flags say where it shows them. With - for the
token, it is read from standard input, where other users cannot see it.

Join overwrites nothing. If it is refused, it leaves nothing behind; if a flag is wrong,
the token can still be used. If it is interrupted, run it again.`,
		Example: `  # a mirror of a set
  sudo fnsrelay join fnsr1-… --system --set shop=/var/www/shop
  # a mirror of records
  sudo fnsrelay join - --system --mirror www --http :80 < token
  # a hub, which can invite further nodes
  sudo fnsrelay join fnsr1-… --system --listen :24554 --host hub.example.org`,
		Args: cobra.ExactArgs(1),
	}
	f.register(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		token, err := readToken(cmd, args[0])
		if err != nil {
			return err
		}
		if err := f.complete(cmd); err != nil {
			return err
		}
		created, err := initnode.Join(cmd.Context(), token, f.Options)
		if err != nil {
			return asUsage(err)
		}
		cfg := created.Config
		printCreated(cmd, created)
		result := joinResult{Name: cfg.Name, Address: cfg.Addresses[0], Inviter: created.Inviter, Config: cfg.Path}
		if *asJSON {
			return printJSON(cmd, result)
		}
		printLine(cmd, "joined %s as %s (%s)", result.Inviter, result.Name, result.Address)
		f.printHowToStart(cmd)
		return nil
	}
	return cmd
}

// readToken takes the token from the argument or, for "-", from a line of standard input.
func readToken(cmd *cobra.Command, argument string) (invite.Token, error) {
	const maxLength = 4 << 10
	if argument == "-" {
		lines := bufio.NewScanner(io.LimitReader(cmd.InOrStdin(), maxLength))
		lines.Scan()
		if err := lines.Err(); err != nil {
			return invite.Token{}, err
		}
		argument = lines.Text()
	}
	return invite.ParseToken(argument)
}
