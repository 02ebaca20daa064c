package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/sys/rsh"
)

func addRemoteFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.String("remote", "", "work on the node at `[USER@]HOST`, through ssh or $FNSRELAY_RSH; --config then names the file there")
	flags.String("remote-path", "fnsrelay", "the `COMMAND` that starts fnsrelay on that host, such as \"sudo fnsrelay\"")
}

// isRemote reports whether --remote was given. An empty host counts too, so that an unset
// variable in a script does not send a command to the local node.
func isRemote(cmd *cobra.Command) bool { return cmd.Flag("remote").Changed }

// localCommands lists the commands that do not work through a node.
var localCommands = []string{
	"check", "completion", "config", "demo", "init", "inspect", "join", "keygen", "run", "sign", "version",
	control.GatewayCommand, control.OwnerCommand,
}

// checkRemoteFlags refuses the flags where they would be ignored.
func checkRemoteFlags(cmd *cobra.Command) error {
	if !isRemote(cmd) {
		if cmd.Flag("remote-path").Changed {
			return errors.New("--remote-path needs --remote")
		}
		return nil
	}
	name := strings.Fields(cmd.CommandPath())[1]
	if slices.Contains(localCommands, name) {
		return fmt.Errorf("%s does not work through a node, and so takes no --remote; run it on the machine that it is meant for", name)
	}
	return nil
}

// openRemoteNode connects to the node that --remote names.
func openRemoteNode(cmd *cobra.Command, onlyDaemon bool) (*control.Client, error) {
	host := cmd.Flag("remote").Value.String()
	program := cmd.Flag("remote-path").Value.String()
	args, err := rsh.CommandLine(os.Getenv("FNSRELAY_RSH"), host, program, control.GatewayCommand)
	if err != nil {
		return nil, usageErrorf("--remote: %w; a port or other options go in ~/.ssh/config, or in FNSRELAY_RSH", err)
	}
	shell := exec.Command(args[0], args[1:]...)
	shell.Stderr = os.Stderr
	// FNSRELAY_CONFIG is not passed on, since it names a file on this machine.
	request := control.RemoteRequest{ConfigPath: cmd.Flag("config").Value.String(), OnlyDaemon: onlyDaemon}
	node, err := control.OpenRemote(cmd.Context(), shell, request)
	if err != nil {
		return nil, explainRemoteFailure(host, args[0], err)
	}
	return node, nil
}

// explainRemoteFailure adds to what the remote shell has printed.
func explainRemoteFailure(host, shell string, err error) error {
	const (
		exitNotFound  = 127
		exitSSHFailed = 255
	)
	exit, hasExited := errors.AsType[*exec.ExitError](err)
	if !hasExited {
		return fmt.Errorf("cannot reach the node on %s: %w", host, err)
	}
	switch exit.ExitCode() {
	case exitNotFound:
		return fmt.Errorf("fnsrelay was not found on %s; install it there, or say where it is with --remote-path", host)
	case exitSSHFailed:
		return fmt.Errorf("%s could not log in to %s, or lost the connection", shell, host)
	case exitUsage:
		return usageErrorf("cannot use the node on %s", host)
	}
	return fmt.Errorf("cannot use the node on %s: %w", host, err)
}
