package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newVerifyCommand) }

type verifyResult struct {
	Mirrors []findings.Report     `json:"mirrors"`
	Sets    []control.SetFindings `json:"sets,omitempty"`
}

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare the mirror directories with the store",
		Long: `Verify reads every file in every mirror, and exits with 1 if any still differs.

  missing, altered, withdrawn  mended by --repair, and in time by the daemon
  newer    a genuine record that this node lacks; publish it, or wait for a link to send it
  doubtful it differs, and the store has yet to catch up after a wipe or a restore
  unknown  not a record of this mirror; removed only by --prune

It also reads the stored objects and the mirror of each set. There --repair switches to
a fresh tree, without the unknown files.`,
		Example: `  fnsrelay verify
  fnsrelay verify --repair`,
		Args: cobra.NoArgs,
	}
	repair := cmd.Flags().Bool("repair", false, "mend what differs, and refill a directory that is gone")
	prune := cmd.Flags().Bool("prune", false, "delete the unknown files")
	trust := cmd.Flags().Bool("trust-store", false, "take a new or restored store for the truth, though it has not caught up; implies --repair")
	all := cmd.Flags().Bool("all", false, "name every file that differs, not just the first 1,000 of a mirror")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			if *trust {
				if err := node.TrustStore(); err != nil {
					return err
				}
			}
			request := control.VerifyRequest{Repair: *repair || *trust, Prune: *prune, NameAll: *all}
			bar := newProgress(-1, "verifying")
			sets, err := node.VerifySets(request.Repair)
			mirrors := []findings.Report{}
			hasOnlySets := len(sets) > 0 && !node.Settings.HasRecordMirrors
			if err == nil && !hasOnlySets {
				mirrors, err = node.Verify(request, func(files int) { _ = bar.Add(files) })
			}
			_ = bar.Finish()
			if err != nil {
				return err
			}
			differs := false
			report := func(found *findings.Report, noun string) {
				differs = differs || found.Unrepaired > 0 || found.Error != ""
				if !*all {
					found.Files = found.Files[:min(len(found.Files), findings.MaxNamed)]
				}
				found.Files = nonNil(found.Files)
				if !*asJSON {
					printFindings(cmd, *found, noun)
				}
			}
			for i := range mirrors {
				report(&mirrors[i], "record")
			}
			for i := range sets {
				report(&sets[i].Report, "file")
			}
			if *asJSON {
				if err := printJSON(cmd, verifyResult{mirrors, sets}); err != nil {
					return err
				}
			}
			return failIf(differs)
		})
	}
	return cmd
}

func printFindings(cmd *cobra.Command, found findings.Report, noun string) {
	for _, file := range found.Files {
		switch {
		case file.Repaired && file.Fault == findings.Unknown:
			printLine(cmd, "%-9s %s (deleted)", file.Fault, file.Name)
		case file.Repaired:
			printLine(cmd, "%-9s %s (mended)", file.Fault, file.Name)
		default:
			printLine(cmd, "%-9s %s", file.Fault, file.Name)
		}
	}
	summary := status.Plural(found.Checked, noun) + " checked"
	unnamed := -len(found.Files)
	for _, fault := range slices.Sorted(maps.Keys(found.Counts)) {
		summary += fmt.Sprintf(", %d %s", found.Counts[fault], fault)
		unnamed += found.Counts[fault]
	}
	if unnamed > 0 {
		printLine(cmd, "and %d more, which --all names", unnamed)
	}
	switch {
	case found.Error != "":
		summary += "; stopped: " + found.Error
	case found.Unrepaired == 0:
		summary += "; in step"
	}
	printLine(cmd, "%s: %s", found.Path, summary)
}
