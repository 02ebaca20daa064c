package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newReconcileCommand) }

func newReconcileCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reconcile",
		Short: "Compare digests with the links now, and resend what differs",
		Long: `Reconcile does at once what the daemon does on connecting and on a timer. It exits with 1
unless every link agrees in time.

For a link that is carried by hand it only queues the digest: pack and toss in both
directions, until neither side has anything new.`,
		Example: `  fnsrelay reconcile
  fnsrelay reconcile --link 1:100/2 --timeout 5m`,
		Args: cobra.NoArgs,
	}
	linkText := cmd.Flags().String("link", "", "only the link with this `ADDR`")
	timeout := cmd.Flags().Duration("timeout", 30*time.Second, "how long to wait; 0 only queues the digests")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) (err error) {
			var link pkt.Address
			if *linkText != "" {
				link, err = parseLink(&node.Settings, *linkText)
			}
			if err != nil {
				return err
			}
			comparisons, err := node.Reconcile(link, *timeout)
			if err != nil {
				return err
			}
			failed := !settle(cmd, node)
			names := namesOf(node)
			for _, c := range comparisons {
				if !c.Agreed && !c.Queued {
					failed = true
				}
				if !*asJSON {
					printLine(cmd, "%s: %s", names.Label(c.Link), describeComparison(c))
				}
			}
			if *asJSON {
				if err := printJSON(cmd, map[string][]control.Comparison{"links": comparisons}); err != nil {
					return err
				}
			}
			return failIf(failed)
		})
	}
	return cmd
}

func describeComparison(c control.Comparison) string {
	resent := ""
	if c.Resent > 0 {
		resent = " after resending " + status.Plural(c.Resent, "change")
	}
	switch {
	case c.Queued:
		return "digest queued; it leaves with the link's next mail"
	case c.Agreed:
		return "in step" + resent
	case c.Conflict != "":
		return "cannot agree: " + c.Conflict
	}
	return "no agreement in time" + resent + "; the comparison goes on whenever mail passes"
}
