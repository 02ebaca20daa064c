package main

import (
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/mail/trace"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newTraceCommand) }

type traceResult struct {
	To      pkt.Address `json:"to"`
	Arrived bool        `json:"arrived"`
	Hops    []trace.Hop `json:"hops"`
}

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace ADDR|NAME",
		Short: "Show the hops that netmail takes to a node",
		Long: `Trace sends netmail that every fnsrelay node on the way answers. A hop that runs other
software shows as *. It exits with 1 unless the destination answers.`,
		Example: "  fnsrelay trace 2:200/5",
		Args:    cobra.ExactArgs(1),
	}
	timeout := cmd.Flags().Duration("timeout", 15*time.Second, "how long to wait for answers")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withNode(cmd, func(node *control.Client) error {
			to, err := parseNode(namesOf(node), args[0])
			if err != nil {
				return err
			}
			hops, err := node.Trace(to, *timeout)
			if err != nil {
				return err
			}
			arrived := len(hops) > 0 && hops[len(hops)-1].Arrived
			result := traceResult{To: to, Arrived: arrived, Hops: nonNil(hops)}
			if !*asJSON {
				printTrace(cmd, namesOf(node), node.Settings.Addresses[0], result, *timeout)
			} else if err := printJSON(cmd, result); err != nil {
				return err
			}
			return failIf(!result.Arrived)
		})
	}
	return cmd
}

func printTrace(cmd *cobra.Command, names *status.Report, from pkt.Address, result traceResult, timeout time.Duration) {
	printLine(cmd, "trace from %s to %s", names.Label(from), names.Label(result.To))
	width := 18
	for _, hop := range result.Hops {
		width = max(width, utf8.RuneCountInString(names.Label(hop.Address)))
	}
	next := 1
	stopped := false
	for _, hop := range result.Hops {
		for ; next < hop.Number; next++ {
			printLine(cmd, "%2d  *", next)
		}
		next = hop.Number + 1
		stopped = hop.Stopped != ""
		line := "%2d  %-*s %9.1f ms"
		milliseconds := hop.RoundTrip.Seconds() * 1000
		if stopped {
			printLine(cmd, line+"  stops here: %s", hop.Number, width, names.Label(hop.Address), milliseconds, hop.Stopped)
		} else {
			printLine(cmd, line, hop.Number, width, names.Label(hop.Address), milliseconds)
		}
	}
	if !result.Arrived && !stopped {
		printLine(cmd, "%2d  *  no answer within %s; see \"fnsrelay status\" on the last node that answered", next, timeout)
	}
}
