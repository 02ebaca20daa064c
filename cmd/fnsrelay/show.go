package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newShowCommand) }

func newShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show NAME [--diff [FROM [TO]]]",
		Short: "Show one record or set in full",
		Long: `Show prints what the node holds under a name, when and from where it came, where it is
served, and its latest changes. NAME is a record's file name, a frogans address or a set.
It exits with 1 if the node holds no such thing.

With --diff it lists the files that differ between two kept releases of a set, given by
their serials. TO is by default the latest, and FROM the one before it.`,
		Example: `  fnsrelay show 'demo*Shop'
  fnsrelay show --content demo.certificate.fnc > demo.certificate.fnc
  fnsrelay show shop --diff 1797724800000`,
	}
	asJSON := jsonFlag(cmd)
	onlyContent := cmd.Flags().Bool("content", false, "print the signed file alone, byte for byte")
	diff := cmd.Flags().Bool("diff", false, "list what differs between two releases of a set")
	cmd.MarkFlagsMutuallyExclusive("json", "content")
	cmd.MarkFlagsMutuallyExclusive("diff", "content")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *diff {
			return cobra.RangeArgs(1, 3)(cmd, args)
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *diff {
			return showDiff(cmd, args, *asJSON)
		}
		name, err := parseHeldName(args[0])
		if err != nil {
			return usageError{err}
		}
		var details catalog.Details
		var names *status.Report
		err = withNode(cmd, func(node *control.Client) (err error) {
			details, err = node.Show(name)
			names = namesOf(node)
			if set, isSet := name.Area().Set(); isSet && len(node.Settings.Sets) > 0 {
				return explainUnknownSet(node, set, err)
			}
			return err
		})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(cmd, details)
		case !*onlyContent:
			return printDetails(cmd, names, &details)
		case details.Content == "":
			return fmt.Errorf("only the withdrawal of %s has reached this node", details.Name)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), details.Content)
		return err
	}
	return cmd
}

func parseHeldName(text string) (change.Name, error) {
	name, err := parseRecordName(text)
	if set, notSet := release.ParseName(text); err != nil && notSet == nil {
		return change.SetName(set), nil
	}
	return change.Name(name), err
}

func printDetails(cmd *cobra.Command, names *status.Report, d *catalog.Details) error {
	var rows [][]string
	add := func(label, value string) {
		if value != "" {
			rows = append(rows, []string{label, value})
		}
	}
	add("name", d.Name)
	add("state", strings.Join(append([]string{d.State}, d.Notes()...), ", "))
	add("version", d.Version())
	add("key", d.Key)
	add("withdrawn by", d.WithdrawnBy)
	if d.From != "" {
		add("stored", localTime(d.Stored)+", "+describeOrigin(names.Origin(d.From)))
	}
	add("SHA-256", d.SHA256)
	for _, file := range d.Files {
		add("source", file)
	}
	for _, place := range d.Places {
		add(place.Kind, names.Origin(place.Where)+": "+place.State)
	}
	if err := printTable(cmd, rows, func(row *[]string) []string { return *row }); err != nil {
		return err
	}
	printLine(cmd, "")
	if len(d.Releases) > 0 {
		return printReleases(cmd, d)
	}
	if err := printChanges(cmd, names, d.History); err != nil || d.Content == "" {
		return err
	}
	const shownBytes = 8 << 10 // an update can have megabytes
	text := strings.TrimSpace(printable.Clip(d.Content, shownBytes))
	text = strings.NewReplacer("\r\n", "\n", "\t", "  ").Replace(text)
	if _, err := fmt.Fprintf(cmd.OutOrStdout(), "\n%s\n", printable.Lines(text)); err != nil {
		return err
	}
	if len(d.Content) > shownBytes {
		warn(cmd, fmt.Sprintf("--content prints all %d bytes", len(d.Content)))
	}
	return nil
}

func printReleases(cmd *cobra.Command, d *catalog.Details) error {
	return printTable(cmd, d.Releases, func(r *status.Release) []string {
		state := "kept"
		switch {
		case r.Serial == d.Release && r.Whole && !r.Start.After(time.Now()):
			state = "shown"
		case r.Fault != "":
			state = r.Fault
		case r.Cancelled:
			state = "cancelled"
		case !r.Whole:
			state = fmt.Sprintf("%d%% here", r.Percent())
		case r.Start.After(time.Now()):
			state = "starts " + localTime(r.Start)
		}
		if r.FormerKey {
			state += ", former key"
		}
		return []string{fmt.Sprint(r.Serial), localTime(r.Arrived), state, r.Content(), string(r.Format), r.Note}
	})
}
