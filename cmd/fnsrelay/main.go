// Command fnsrelay keeps mirrors of directories and of Frogans records in
// step. Run "fnsrelay help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx))
}

// commands holds a constructor for each command; a command's file adds its own.
var commands []func() *cobra.Command

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "fnsrelay",
		Short: "Keep mirrors of directories and of Frogans records in step",
		Example: `  fnsrelay demo
  fnsrelay --config /etc/fnsrelay/fnsrelay.toml status`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().String("config", "",
		"config `FILE` (default: $FNSRELAY_CONFIG, ./fnsrelay.toml or /etc/fnsrelay/fnsrelay.toml)")
	addRemoteFlags(root)
	addVersionFlag(root)
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	groupCommands(root)
	completeNames(root)
	return root
}

// execute runs the command line and returns the exit status.
func execute(ctx context.Context) int {
	root := newRootCommand()
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups(), checkRemoteFlags(cmd))
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		fmt.Fprintln(os.Stderr, "fnsrelay:", printable.Lines(err.Error()))
	}
	if !started {
		fmt.Fprintf(os.Stderr, "Run %q for usage.\n", cmd.CommandPath()+" --help")
		return exitUsage
	}
	if _, ok := errors.AsType[usageError](err); ok {
		return exitUsage
	}
	if errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNewer) {
		return exitStore
	}
	return exitFailure
}
