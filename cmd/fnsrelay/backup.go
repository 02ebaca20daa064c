package main

import (
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
)

func init() { commands = append(commands, newBackupCommand) }

type backupResult struct {
	File  string `json:"file"`
	Bytes int    `json:"bytes"`
	// SetsLeftOut has the name of each [[set]] in the config.
	SetsLeftOut []string `json:"sets_left_out,omitempty"`
	// InvitedLeftOut is the node's file with the links that invite made, if it has any.
	InvitedLeftOut string `json:"invited_left_out,omitempty"`
}

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store, also while the daemon runs",
		Long: `Backup writes a consistent copy of the store to FILE, which it replaces only once the
copy is whole. To restore, stop the daemon and put the copy in place of store.db in the
state directory; the node then catches up from its links. Keep copies of node.key
and invited.json too.

The files of sets are left out. A restored node fetches the latest release of each set
from its links, and cannot roll back to an earlier one.`,
		Example: `  fnsrelay backup /var/backups/fnsrelay.db`,
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withNode(cmd, func(node *control.Client) error {
			result := backupResult{File: args[0]}
			for _, set := range node.Settings.Sets {
				result.SetsLeftOut = append(result.SetsLeftOut, set.Pattern)
			}
			if node.Settings.HasInvitedLinks {
				result.InvitedLeftOut = filepath.Join(node.Settings.StateDir, invite.FileName)
			}
			bar := newProgress(-1, "copying")
			err := node.Backup(result.File, func(bytes int) {
				result.Bytes += bytes
				_ = bar.Add(bytes)
			})
			_ = bar.Finish()
			if err != nil {
				return err
			}
			if *asJSON {
				return printJSON(cmd, result)
			}
			printBackup(cmd, result)
			return nil
		})
	}
	return cmd
}

func printBackup(cmd *cobra.Command, result backupResult) {
	printLine(cmd, "%s: %d bytes", result.File, result.Bytes)
	if len(result.SetsLeftOut) > 0 {
		printLine(cmd, "The files of sets are left out (%s); a restored node fetches the latest release from its links.",
			strings.Join(result.SetsLeftOut, ", "))
	}
	if result.InvitedLeftOut != "" {
		printLine(cmd, "The links to invited nodes are left out; keep a copy of %s, and of the node's key.", result.InvitedLeftOut)
	}
}
