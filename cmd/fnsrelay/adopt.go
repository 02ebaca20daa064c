package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

func init() { commands = append(commands, newAdoptCommand) }

// adoptResult is what adopt prints as JSON.
type adoptResult struct {
	sets.Adoption
	DryRun bool `json:"dry_run"`
}

func newAdoptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "adopt NAME",
		Short: "Let a set take over the directory at its mirror's path",
		Long: `Adopt makes a directory that was there before, such as a docroot that rsync has filled,
the mirror of a set. The path is never missing meanwhile, and no key is needed. A release
must have arrived.

A linked mirror keeps the old directory beside the link, as PATH.old. A mirror with
in_place = true is brought up to date where it is, and keeps the files that the release
does not name.`,
		Example: `  fnsrelay adopt shop --dry-run
  fnsrelay adopt shop`,
		Args: cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	dryRun := cmd.Flags().Bool("dry-run", false, "say what would change, and change nothing")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name, err := release.ParseName(args[0])
		if err != nil {
			return usageError{err}
		}
		result := adoptResult{DryRun: *dryRun}
		var hookError string
		err = withNode(cmd, func(node *control.Client) (err error) {
			result.Adoption, hookError, err = node.Adopt(name, *dryRun)
			return explainUnknownSet(node, name, err)
		})
		if err != nil {
			return err
		}
		if *asJSON {
			result.Paths = nonNil(result.Paths)
			err = printJSON(cmd, result)
		} else {
			printAdoption(cmd, &result)
		}
		if hookError != "" {
			return errors.New(hookError)
		}
		return err
	}
	return cmd
}

func printAdoption(cmd *cobra.Command, r *adoptResult) {
	if !r.Needed {
		printLine(cmd, "%s has nothing to adopt: it is the mirror of %s already, or is free", r.Mirror, r.Set)
		return
	}
	printDifferences(cmd, &r.Differences)
	shows := "now shows"
	is := "is"
	if r.DryRun {
		shows = "would show"
		is = "would be"
	}
	if r.InPlace {
		printLine(cmd, "%s %s release %d of %s: %d added, %d changed, %d kept",
			r.Mirror, shows, r.Serial, r.Set, r.Added, r.Changed, r.Kept)
		return
	}
	printLine(cmd, "%s %s release %d of %s: %d added, %d changed, %d removed",
		r.Mirror, shows, r.Serial, r.Set, r.Added, r.Changed, r.Removed)
	printLine(cmd, "The old directory %s kept as %s.", is, r.Aside)
}
