package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newBadCommand) }

func newBadCommand() *cobra.Command {
	cmd := newBadListCommand()
	cmd.Use = "bad"
	cmd.Short = "List, retry and purge what was set aside"
	cmd.Example = `  fnsrelay bad
  fnsrelay bad retry
  fnsrelay bad purge 0000ff9c.we0`
	cmd.AddCommand(newBadListCommand(), newBadRetryCommand(), newBadPurgeCommand())
	return cmd
}

func newBadListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List what was set aside, with the reasons",
		Example: "  fnsrelay bad list --json",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			items, err := node.ListBad()
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, map[string][]control.BadItem{"items": nonNil(items)})
			}
			names := namesOf(node)
			for _, item := range items {
				from := ""
				if !item.From.IsZero() {
					from = ", from " + names.Label(item.From)
				}
				printLine(cmd, "%s  (%s, %d bytes%s)", item.Name, item.Time.Local().Format(time.DateTime), item.Size, from)
				for line := range strings.Lines(item.Reason) {
					printLine(cmd, "    %s", strings.TrimSuffix(line, "\n"))
				}
			}
			printLine(cmd, "%s set aside", status.Plural(len(items), "item"))
			return nil
		})
	}
	return cmd
}

func newBadRetryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "retry [NAME...]",
		Short:   "Toss the named items again, or all, once the cause is mended",
		Example: "  fnsrelay bad retry 0000ff9c.we0",
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		return withNode(cmd, func(node *control.Client) error {
			report, err := node.RetryBad(names)
			if err != nil {
				return err
			}
			settled := settle(cmd, node)
			if !*asJSON {
				printTossReport(cmd, report)
			} else if err := printJSON(cmd, report); err != nil {
				return err
			}
			return failIf(report.Refused > 0 || !settled)
		})
	}
	return cmd
}

func newBadPurgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "purge [NAME...]",
		Short:   "Delete the named items, or all",
		Example: "  fnsrelay bad purge",
	}
	waiting := cmd.Flags().Bool("waiting", false, "also delete the records that wait for a certificate")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, names []string) error {
		return withNode(cmd, func(node *control.Client) error {
			purged, err := node.PurgeBad(control.PurgeRequest{Names: names, Waiting: *waiting})
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, map[string]int{"deleted": purged})
			}
			printLine(cmd, "%s deleted", status.Plural(purged, "item"))
			return nil
		})
	}
	return cmd
}
