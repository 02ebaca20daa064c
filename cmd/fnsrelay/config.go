package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

func init() { commands = append(commands, newConfigCommand) }

func newConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Check the config, or invite another node",
		Example: `  fnsrelay config check
  fnsrelay config invite > invitation.toml`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usageErrorf(`say what to do: "fnsrelay config check" or "fnsrelay config invite"`)
		},
	}
	cmd.AddCommand(newConfigCheckCommand(), newConfigInviteCommand())
	return cmd
}

// configReport is the result of config check as JSON.
type configReport struct {
	Valid    bool            `json:"valid"`
	Address  string          `json:"address,omitempty"`
	Pin      string          `json:"pin,omitempty"`
	Faults   []config.Remark `json:"faults"`
	Warnings []config.Remark `json:"warnings"`
}

func newConfigCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Report every fault in the config, and what is legal but unwise",
		Long: `Check loads the config and its keys as the daemon does, and changes nothing.
Under sudo it reads them as the daemon's user, who owns the state directory. It
exits 2 if the config cannot be used; warnings leave the exit status at 0.`,
		Example: `  fnsrelay config check
  fnsrelay --config hub.toml config check --json`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := loadConfigAsDaemon(cmd)
		faults, faulty := errors.AsType[config.Faults](err)
		switch {
		case *asJSON && (err == nil || faulty):
			return errors.Join(printJSON(cmd, newConfigReport(cfg, faults)), err)
		case err != nil:
			return err
		}
		printLine(cmd, "%s is valid", cfg.Path)
		printLine(cmd, "address  %s", cfg.Addresses[0])
		if cfg.Identity != nil {
			printLine(cmd, "pin      %s", cfg.Identity.Fingerprint())
		}
		printWarnings(cmd.OutOrStdout(), cfg)
		return nil
	}
	return cmd
}

func newConfigReport(cfg *config.Config, faults config.Faults) configReport {
	report := configReport{Valid: cfg != nil, Faults: nonNil(faults), Warnings: []config.Remark{}}
	if cfg == nil {
		return report
	}
	report.Address = cfg.Addresses[0].String()
	report.Warnings = append(report.Warnings, cfg.Remarks()...)
	if cfg.Identity != nil {
		report.Pin = cfg.Identity.Fingerprint().String()
	}
	return report
}

func printWarnings(w io.Writer, cfg *config.Config) {
	for _, warning := range cfg.Warnings() {
		fmt.Fprintln(w, "warning:", printable.Line(warning))
	}
}

func newConfigInviteCommand() *cobra.Command {
	var givenHost string
	cmd := &cobra.Command{
		Use:   "invite",
		Short: "Print a [[link]] block by which one more node joins this one",
		Long: `Invite prints the block that init does, with a new password each time. It changes
nothing: the link exists once the other side's block is in this node's config.
For a new machine that can call this one, "fnsrelay invite" is simpler.`,
		Example: "  fnsrelay config invite --host hub.example.org > invitation.toml",
		Args:    cobra.NoArgs,
	}
	hostFlag(cmd, &givenHost)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := loadConfig(cmd)
		if err != nil {
			return err
		}
		if *asJSON {
			return printLinkOffer(cmd, cfg, givenHost, nil)
		}
		return printLinkBlock(cmd, cfg, givenHost, nil)
	}
	return cmd
}

func printInvitationSteps(cmd *cobra.Command, cfg *config.Config) {
	cmd.PrintErrf(`
The [[link]] block is for linking another node by hand. It holds a password: send it privately.
This side needs a block in turn, appended to %s.
  A new node:       "fnsrelay init --join FILE …" takes this block and prints that one.
  An existing node: paste this block into its config. Its "fnsrelay config invite"
                    prints that one; change the password there to this block's.
`, cfg.Path)
	if cfg.BinkpListen == "" {
		cmd.PrintErrln("This node does not listen, so the other side must (--listen).")
	}
}
