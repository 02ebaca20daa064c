package main

import (
	"bufio"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
)

func init() { commands = append(commands, newListCommand) }

const patternHelp = `A PATTERN is part of a name, a frogans address, or a whole name with the wildcards of a
shell. Case does not matter.`

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list [PATTERN...]",
		Short: "List what the node holds, or the names behind a count in status",
		Long: `List prints a line for each record and set that the node holds. Each of the flags that
name a state picks what is in that state, and several pick what is in any of them.

` + patternHelp,
		Example: `  fnsrelay list shop
  fnsrelay list --kind lookup --expiring --expired
  fnsrelay list --unsent --json`,
	}
	readFilter := filterFlags(cmd)
	asJSON := jsonFlag(cmd)
	for _, listing := range catalog.Listings() {
		cmd.Flags().Bool(listing.Flag, false, listing.Help)
	}
	cmd.RunE = func(cmd *cobra.Command, patterns []string) (err error) {
		var request control.ListRequest
		if request.Filter, err = readFilter(patterns); err != nil {
			return err
		}
		for _, listing := range catalog.Listings() {
			if chosen, _ := cmd.Flags().GetBool(listing.Flag); chosen {
				request.Flags = append(request.Flags, listing.Flag)
			}
		}
		var items []catalog.Item
		err = withNode(cmd, func(node *control.Client) (err error) {
			items, err = node.List(request)
			return err
		})
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(cmd, map[string][]catalog.Item{"items": items})
		case len(items) == 0:
			warn(cmd, "nothing to list")
		}
		return printTable(cmd, items, func(item *catalog.Item) []string {
			return []string{item.Name, item.State, item.Version(), strings.Join(item.Notes(), ", ")}
		})
	}
	return cmd
}

func filterFlags(cmd *cobra.Command) (read func(patterns []string) (catalog.Filter, error)) {
	kinds := cmd.Flags().StringSlice("kind", nil, "only these `KINDS`: "+strings.Join(catalog.Kinds(), ", "))
	return func(patterns []string) (catalog.Filter, error) {
		filter := catalog.Filter{Patterns: patterns, Kinds: *kinds}
		if err := filter.Check(); err != nil {
			return filter, usageError{err}
		}
		return filter, nil
	}
}

// printTable aligns the cells of each row, with any control characters escaped.
func printTable[T any](cmd *cobra.Command, rows []T, cellsOf func(*T) []string) error {
	const alignedRows = 10_000 // the tabwriter holds this many in memory
	out := bufio.NewWriter(cmd.OutOrStdout())
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.DiscardEmptyColumns)
	for i := range rows {
		cells := cellsOf(&rows[i])
		for j := range cells {
			cells[j] = printable.Line(cells[j])
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(cells, "\v"), "\v"))
		if (i+1)%alignedRows == 0 {
			_ = table.Flush() // out remembers an error
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return out.Flush()
}
