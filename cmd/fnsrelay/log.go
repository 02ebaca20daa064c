package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newLogCommand) }

type logResult struct {
	Changes []catalog.Change `json:"changes"`
	catalog.Bounds
}

func newLogCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log [PATTERN...]",
		Short: "Say what changed, when and from where",
		Long: fmt.Sprintf(`Log prints the changes that this node has stored, newest first. It has every change that
is still held, and the last %d that a later one has replaced.

%s

A TIME is a date, a date and a time of day, or an age such as 90m, 36h or 7d.`, store.KeptReplaced, patternHelp),
		Example: `  fnsrelay log 'demo*Shop'
  fnsrelay log --since 2h
  fnsrelay log --since 2026-03-01 --until '2026-03-01 14:30' --json`,
	}
	readFilter := filterFlags(cmd)
	asJSON := jsonFlag(cmd)
	var period catalog.Period
	cmd.Flags().Var((*pastTime)(&period.Since), "since", "only changes from this time on")
	cmd.Flags().Var((*pastTime)(&period.Until), "until", "only changes before this time")
	limit := cmd.Flags().UintP("limit", "n", 100, "print at most so many; 0, or --since without this, prints all")
	cmd.RunE = func(cmd *cobra.Command, patterns []string) error {
		filter, err := readFilter(patterns)
		if err != nil {
			return err
		}
		if period.Since.IsZero() || cmd.Flags().Changed("limit") {
			period.Limit = int(*limit)
		}
		var result logResult
		var names *status.Report
		err = withNode(cmd, func(node *control.Client) (err error) {
			result.Changes, result.Bounds, err = node.Log(control.LogRequest{Filter: filter, Period: period})
			names = namesOf(node)
			return err
		})
		if err != nil {
			return err
		} else if *asJSON {
			return printJSON(cmd, result)
		}
		err = printChanges(cmd, names, result.Changes)
		until := result.ForgottenUntil
		switch {
		case result.More:
			warn(cmd, fmt.Sprintf("these are the newest %d; --limit 0 prints all", len(result.Changes)))
		case until.After(period.Since):
			warn(cmd, fmt.Sprintf("changes that were replaced before %s are forgotten; the last %d are kept", localTime(until), result.KeptReplaced))
		case len(result.Changes) == 0:
			warn(cmd, "no such change")
		}
		return err
	}
	return cmd
}

func localTime(t time.Time) string { return t.Local().Format(time.DateTime) }

func printChanges(cmd *cobra.Command, names *status.Report, changes []catalog.Change) error {
	return printTable(cmd, changes, func(c *catalog.Change) []string {
		return []string{localTime(c.Time), c.Action, c.Name, c.Version(), describeOrigin(names.Origin(c.From))}
	})
}

func describeOrigin(origin string) string {
	switch origin {
	case store.ByHand:
		return origin
	case store.OnSchedule:
		return "at " + origin
	}
	return "from " + origin
}

// pastTime is a flag that takes a time, or an age that is counted back from now.
type pastTime time.Time

func (p *pastTime) Type() string   { return "TIME" }
func (p *pastTime) String() string { return "" }

func (p *pastTime) Set(text string) error {
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			*p = pastTime(t)
			return nil
		}
	}
	age, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		age = time.Duration(days) * 24 * time.Hour
	}
	if err != nil {
		return fmt.Errorf("give a time such as %q, or an age such as 90m or 7d", "2026-03-01 14:30")
	}
	*p = pastTime(time.Now().Add(-age.Abs()))
	return nil
}
