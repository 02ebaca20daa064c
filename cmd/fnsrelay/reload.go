package main

import (
	"github.com/spf13/cobra"
)

func init() { commands = append(commands, newReloadCommand) }

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the daemon read its config again, and say whether it took it",
		Long: `Reload does what SIGHUP does, and waits for the outcome. It exits 2 with the
reason if the daemon refuses the config, whereupon the old one stays in force,
and 1 if no daemon is running.`,
		Example: "  fnsrelay reload",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		node, err := openNode(cmd, true)
		if err != nil {
			return err
		}
		defer node.Close()
		switch refusal, err := node.Reload(); {
		case err != nil:
			return err
		case refusal != nil:
			return usageErrorf("not reloaded; the old config stays in force:\n%w", refusal)
		}
		if *asJSON {
			return printJSON(cmd, map[string]string{"reloaded": node.Settings.Path})
		}
		printLine(cmd, "reloaded %s", node.Settings.Path)
		return nil
	}
	return cmd
}
