package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// showDiff prints what differs between two releases. args is the set's name,
// followed by up to two serials.
func showDiff(cmd *cobra.Command, args []string, asJSON bool) error {
	name, err := release.ParseName(args[0])
	if err != nil {
		return usageError{err}
	}
	var serials [2]uint64
	for i, text := range args[1:] {
		serials[i], err = strconv.ParseUint(text, 10, 64)
		if err != nil {
			return usageError{fmt.Errorf(`%q is not the serial of a release; "fnsrelay show %s" lists them`, text, name)}
		}
	}
	var c *sets.Comparison
	err = withNode(cmd, func(node *control.Client) error {
		set, err := node.OpenSet(name)
		if err != nil {
			return err
		}
		if set == nil {
			return unknownSet(node, name)
		}
		c, err = set.Compare(set, serials[0], serials[1])
		return err
	})
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(cmd, c)
	}
	printDifferences(cmd, &c.Differences)
	printLine(cmd, "from release %d to %d of %s: %d added, %d changed, %d removed",
		c.From, c.To, c.Set, c.Added, c.Changed, c.Removed)
	return nil
}

// printDifferences prints a line for each path.
func printDifferences(cmd *cobra.Command, d *sets.Differences) {
	for _, path := range d.Paths {
		if strings.HasSuffix(path.Path, "/") {
			printLine(cmd, "%-9s %s (%s)", path.Action, path.Path, status.Plural(path.Files, "file"))
		} else {
			printLine(cmd, "%-9s %s", path.Action, path.Path)
		}
	}
	if d.More > 0 {
		printLine(cmd, "... and %d more", d.More)
	}
}
