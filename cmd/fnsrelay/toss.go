package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newTossCommand) }

func newTossCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "toss [FILE|DIR...]",
		Short: "Import packets and bundles",
		Long: `Toss imports the packets and bundles named, in any order, and leaves them in place.
In a folder and its subfolders it knows mail by its content, and names what it passes
over, such as the bundles that this node packed itself.

With no argument it empties the inbound. It exits with 1 if anything was refused.`,
		Example: `  fnsrelay toss /media/stick
  fnsrelay toss --dry-run 0000ff9c.we0`,
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "say what would happen, and change nothing")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, path := range args {
			if _, err := os.Stat(path); err != nil {
				return usageError{err}
			}
		}
		return withNode(cmd, func(node *control.Client) error {
			report, err := tossAll(cmd, node, args, *dryRun)
			if err != nil {
				return err
			}
			settled := *dryRun || settle(cmd, node)
			if *asJSON {
				err = printJSON(cmd, report)
			} else {
				printTossed(cmd, report, *dryRun)
			}
			if err != nil {
				return err
			}
			return failIf(report.Refused > 0 || len(report.Left) > 0 || !settled)
		})
	}
	return cmd
}

// tossAll tosses the mail at the paths or, with none, in the inbound.
func tossAll(cmd *cobra.Command, node *control.Client, paths []string, dryRun bool) (control.TossReport, error) {
	if len(paths) == 0 {
		return node.TossInbound(dryRun)
	}
	found, err := node.FindMail(paths)
	if err != nil {
		return control.TossReport{}, err
	}
	if len(found.Mail) == 0 {
		warn(cmd, "found no mail for this node")
	}
	bar := newProgress(len(found.Mail), "tossing")
	report, err := node.Toss(found.Mail, dryRun, func(files int) { _ = bar.Add(files) })
	_ = bar.Finish()
	report.PassedOver = found.PassedOver
	for _, unread := range found.Unread {
		report.Left = append(report.Left, unread.Error())
	}
	return report, err
}

func printTossed(cmd *cobra.Command, report control.TossReport, dryRun bool) {
	printTossReport(cmd, report.Report)
	for _, reason := range report.Left {
		printLine(cmd, "toss again: %s", reason)
	}
	for _, passed := range report.PassedOver {
		printLine(cmd, "passed over %s: %s", passed.Path, passed.Reason)
	}
	for _, path := range report.Strays {
		printLine(cmd, "left alone: %s is not named as mail is; toss it by name if it is", path)
	}
	if dryRun {
		printLine(cmd, "That was a dry run: nothing has changed.")
	} else if report.Refused > 0 {
		printLine(cmd, "What was refused is set aside; see \"fnsrelay bad\".")
	}
}

func printTossReport(cmd *cobra.Command, report toss.Report) {
	printSummary(cmd, report.Summary)
	if report.ObjectBatches > 0 {
		printLine(cmd, "%s with the files of sets", status.Plural(report.ObjectBatches, "parcel"))
	}
	if report.Netmail > 0 {
		printLine(cmd, "%s answered or sent onward", status.Plural(report.Netmail, "netmail message"))
	}
	if report.Foreign > 0 {
		printLine(cmd, "%s kept in the foreign folder, for another tosser", status.Plural(report.Foreign, "message"))
	}
}
