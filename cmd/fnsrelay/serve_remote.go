package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

func init() { commands = append(commands, newServeRemoteCommand) }

func newServeRemoteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   control.GatewayCommand,
		Short: "Answer a command that was given --remote; ssh runs this",
		Long: `Serve-remote passes the calls of "fnsrelay --remote HOST" to the node on this machine.
You need to name it only in authorized_keys, to confine a key.

With --set, the key can release, roll back and withdraw that set, given the set's signing
key too, and can do nothing else. With --set or --config, the caller cannot choose a config.`,
		Example: `  restrict,command="fnsrelay serve-remote --set shop" ssh-ed25519 AAAA…`,
		Args:    cobra.NoArgs,
	}
	setName := cmd.Flags().String("set", "", "allow only what releasing the set `NAME` takes")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var onlySet release.Name
		if cmd.Flags().Changed("set") {
			onlySet, err = release.ParseName(*setName)
			if err != nil {
				return usageErrorf("--set: %w", err)
			}
		}
		return serveRemote(cmd, onlySet)
	}
	return cmd
}

func serveRemote(cmd *cobra.Command, onlySet release.Name) error {
	gateway, err := control.AcceptRemote(os.Stdin, os.Stdout)
	if err != nil {
		return err
	}
	isConfined := onlySet != ""
	if err := useCallersConfig(cmd, gateway.Request.ConfigPath, isConfined); err != nil {
		return err
	}
	node, err := openLocalNode(cmd, gateway.Request.OnlyDaemon)
	// A fault may quote any line of the config, such as one with a password.
	if _, isFaulty := errors.AsType[config.Faults](err); isFaulty && isConfined {
		return usageErrorf(`the node's config cannot be used; its operator can see why with "fnsrelay config check"`)
	}
	if err != nil {
		return err
	}
	err = gateway.Serve(cmd.Context(), node, onlySet)
	return errors.Join(err, node.Close())
}

// useCallersConfig makes the path that the caller has sent, if any, the value of
// --config. A line in authorized_keys takes that choice away.
func useCallersConfig(cmd *cobra.Command, path string, isConfined bool) error {
	if path == "" {
		return nil
	}
	if !isConfined && !cmd.Flag("config").Changed {
		return cmd.Flags().Set("config", path)
	}
	if own, _ := findConfig(cmd); path != own {
		return usageErrorf("this ssh key cannot choose a config; leave out --config")
	}
	return nil
}
