package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

func init() { commands = append(commands, newRollbackCommand) }

func newRollbackCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollback NAME --key PEM",
		Short: "Release an earlier tree of a set again",
		Long: fmt.Sprintf(`Rollback makes a new release with the files of the one before the latest, so a second
rollback undoes the first. It also cancels a release that has yet to start, and brings
back a withdrawn set. By default a node keeps the last %d releases; --to names one of them.`, sets.DefaultKeep),
		Example: `  fnsrelay rollback shop --key shop.pem --wait
  fnsrelay rollback shop --key shop.pem --to 1797724800000`,
		Args: cobra.ExactArgs(1),
	}
	flags := addSigningFlags(cmd)
	to := cmd.Flags().Uint64("to", 0, "go back to the release with this `SERIAL`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return flags.run(cmd, args[0], func(job *releaseJob) error {
			earlier, err := job.draft.RollBack(cmd.Context(), *to, job.set, job.set)
			if err != nil {
				return err
			}
			job.result.Restores = earlier.Serial
			if earlier.FormerKey {
				warn(cmd, fmt.Sprintf("warning: release %d was signed by a key that is no longer listed", earlier.Serial))
			}
			if earlier.Format == release.Phonebook {
				warn(cmd, "warning: clients that have the later phone book take this one only if it is released with a higher version")
			}
			return nil
		})
	}
	return cmd
}

// isSetName reports whether text could name a set. A record's name takes precedence,
// and so does a misspelt one, which is known by its ending.
func isSetName(text string) bool {
	_, recordErr := parseRecordName(text)
	_, setErr := release.ParseName(text)
	return setErr == nil && recordErr != nil && !recordfile.IsRecordName(text)
}

// withdrawSet signs a release with no tree, which takes the set's mirrors away.
func withdrawSet(cmd *cobra.Command, name string, flags *signingFlags) error {
	return flags.run(cmd, name, func(job *releaseJob) error {
		if len(job.set.Releases) == 0 {
			return fmt.Errorf("this node knows of no release of %s to withdraw", name)
		}
		return nil
	})
}
