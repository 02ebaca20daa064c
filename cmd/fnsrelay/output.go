package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

const (
	exitFailure = 1 // something was refused, differs or failed
	exitUsage   = 2 // bad usage or config: running it again will not help
	exitStore   = 3 // the store is damaged or too new: running it again will not help
)

// errReported ends a command with exitFailure after it has printed why.
var errReported = errors.New("failure already reported")

// usageError ends a command with exitUsage.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// failIf turns a finding that has been printed into the exit status.
func failIf(found bool) error {
	if found {
		return errReported
	}
	return nil
}

func jsonFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print the result as JSON")
}

func printJSON[T any](cmd *cobra.Command, result T) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// nonNil makes an empty list print as [] in JSON, and not as null.
func nonNil[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// printLine writes one line of a result, with any control characters escaped.
func printLine(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.OutOrStdout(), printable.Line(fmt.Sprintf(format, args...)))
}

// newProgress returns a bar that shows only when stderr is a terminal. A total
// of -1 means unknown.
func newProgress(total int, description string) *progressbar.ProgressBar {
	var out io.Writer = os.Stderr
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		out = io.Discard
	}
	return progressbar.NewOptions(total,
		progressbar.OptionSetWriter(out),
		progressbar.OptionSetDescription(description),
		progressbar.OptionShowCount(),
		progressbar.OptionSetSpinnerChangeInterval(0), // its timer races with Add
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish())
}
