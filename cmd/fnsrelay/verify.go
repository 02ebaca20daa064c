package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newVerifyCommand) }

type verifyResult struct {
	Mirrors []mirror.Findings     `json:"mirrors"`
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
			mirrors := []mirror.Findings{}
			hasOnlySets := len(sets) > 0 && len(node.Config.Mirrors) == 0
			if err == nil && !hasOnlySets {
				mirrors, err = node.Verify(request, func(files int) { _ = bar.Add(files) })
			}
			_ = bar.Finish()
			if err != nil {
				return err
			}
			differs := false
			report := func(findings *mirror.Findings, noun string) {
				differs = differs || findings.Unmended > 0 || findings.Error != ""
				if !*all {
					findings.Files = findings.Files[:min(len(findings.Files), mirror.MaxNamed)]
				}
				findings.Files = nonNil(findings.Files)
				if !*asJSON {
					printFindings(cmd, *findings, noun)
				}
			}
			for i := range mirrors {
				report(&mirrors[i], "record")
			}
			for i := range sets {
				report(&sets[i].Findings, "file")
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

func printFindings(cmd *cobra.Command, findings mirror.Findings, noun string) {
	for _, file := range findings.Files {
		switch {
		case file.Mended && file.Fault == mirror.Unknown:
			printLine(cmd, "%-9s %s (deleted)", file.Fault, file.Name)
		case file.Mended:
			printLine(cmd, "%-9s %s (mended)", file.Fault, file.Name)
		default:
			printLine(cmd, "%-9s %s", file.Fault, file.Name)
		}
	}
	summary := status.Plural(findings.Checked, noun) + " checked"
	unnamed := -len(findings.Files)
	for _, fault := range slices.Sorted(maps.Keys(findings.Counts)) {
		summary += fmt.Sprintf(", %d %s", findings.Counts[fault], fault)
		unnamed += findings.Counts[fault]
	}
	if unnamed > 0 {
		printLine(cmd, "and %d more, which --all names", unnamed)
	}
	switch {
	case findings.Error != "":
		summary += "; stopped: " + findings.Error
	case findings.Unmended == 0:
		summary += "; in step"
	}
	printLine(cmd, "%s: %s", findings.Path, summary)
}
