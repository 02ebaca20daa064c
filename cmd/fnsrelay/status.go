package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

func init() { commands = append(commands, newStatusCommand) }

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say whether this node and its links are in step, and if not, why",
		Long: `Status shows the links, mirrors, sources and records. It exits with 1 if they are
not in step or that is unknown, or if the daemon does not answer. On a publisher the
verdict covers every node; "fnsrelay nodes" lists them.`,
		Example: `  fnsrelay status
  fnsrelay status --json | jq .problems`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			report, err := node.SettledStatus()
			if err != nil {
				return err
			}
			unloaded, err := node.UnloadedLinks()
			if err != nil {
				return err
			}
			for _, link := range unloaded {
				report.Warnings = slices.Insert(report.Warnings, 0, unloadedLinkWarning(link))
			}
			if *asJSON {
				// A program that reads this does not see the warning on stderr.
				if node.Settings.Warning != "" {
					report.Warnings = append(report.Warnings, node.Settings.Warning)
				}
				err = printJSON(cmd, report)
			} else {
				err = report.WriteText(cmd.OutOrStdout())
			}
			if err != nil {
				return err
			}
			return failIf(!report.InStep)
		})
	}
	return cmd
}
