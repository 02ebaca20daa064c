package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/mail/stick"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newPackCommand) }

type packResult struct {
	Files   []string `json:"files"`
	Bytes   int      `json:"bytes"`
	Warning string   `json:"warning,omitempty"`
}

func newPackCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pack --link ADDR --out DIR",
		Short: "Write a link's bundles, to carry by hand",
		Long: `Pack writes all that a link has not had yet to a directory, for "fnsrelay toss" on the
other side. Once a file is synced there it counts as delivered; if it is then lost,
--all writes everything again. Pack warns if it had to make the directory, or if that
is on this machine's own disk, as when the stick is not mounted.`,
		Example: `  fnsrelay pack --link 2:200/1 --out /media/stick
  fnsrelay pack --link 2:200/1 --out /media/stick --all`,
		Args: cobra.NoArgs,
	}
	linkText := cmd.Flags().String("link", "", "the link's `ADDR`")
	dir := cmd.Flags().String("out", "", "the `DIR` to write to")
	all := cmd.Flags().Bool("all", false, "include what has been sent before")
	asJSON := jsonFlag(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("link"))
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			link, err := parseLink(&node.Settings, *linkText)
			if err != nil {
				return err
			}
			result := packResult{Files: []string{}}
			bar := newProgress(-1, "packing")
			_, statErr := os.Stat(*dir)
			wasMissing := statErr != nil
			err = node.Pack(link, *dir, *all, func(path string, size int) {
				result.Files = append(result.Files, path)
				result.Bytes += size
				_ = bar.Add(1)
			})
			_ = bar.Finish()
			result.Warning = packWarning(node.Settings.StateDir, link, *dir, wasMissing, len(result.Files))
			if result.Warning != "" {
				warn(cmd, "warning: "+result.Warning)
			}
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, result)
			}
			for _, path := range result.Files {
				printLine(cmd, "%s", path)
			}
			if len(result.Files) == 0 {
				printLine(cmd, "nothing new for %s", link)
			} else {
				printLine(cmd, "%s for %s, %d bytes", status.Plural(len(result.Files), "file"), link, result.Bytes)
			}
			return nil
		})
	}
	return cmd
}

// packWarning says why dir may not be the stick that was meant, if there is a
// reason, and how to get the mail onto it.
func packWarning(stateDir string, link pkt.Address, dir string, wasMissing bool, files int) string {
	var reasons []string
	if _, err := os.Stat(dir); wasMissing && err == nil {
		reasons = append(reasons, "did not exist and had to be made")
	}
	switch {
	case files == 0:
	case stick.SameFilesystem(dir, stateDir):
		reasons = append(reasons, "is on the same filesystem as this node's state")
	case stick.SameFilesystem(dir, "/"):
		reasons = append(reasons, "is on the root filesystem")
	}
	if len(reasons) == 0 {
		return ""
	}
	warning := fmt.Sprintf("%s %s. If it should be a stick, check the path and that the stick is mounted.", dir, strings.Join(reasons, ", and "))
	if files > 0 {
		warning += fmt.Sprintf("\nThe mail written there counts as delivered. Move those files to the stick, or pack again with\n"+
			"  fnsrelay pack --link %s --out DIR --all", link)
	}
	return warning
}
