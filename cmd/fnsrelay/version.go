package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/sys/version"
)

func init() { commands = append(commands, newVersionCommand) }

type versionReport struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisVersion() versionReport {
	return versionReport{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
}

func (r versionReport) String() string {
	return fmt.Sprintf("fnsrelay %s (%s, %s)", r.Version, r.Go, r.Platform)
}

// addVersionFlag declares the flag itself, since cobra's own would also take -v,
// which means "verbose" to a user of rsync.
func addVersionFlag(root *cobra.Command) {
	root.Version = thisVersion().String()
	root.SetVersionTemplate("{{.Version}}\n")
	root.Flags().Bool("version", false, "print the version")
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  fnsrelay version",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *asJSON {
			return printJSON(cmd, thisVersion())
		}
		printLine(cmd, "%s", thisVersion())
		return nil
	}
	return cmd
}
