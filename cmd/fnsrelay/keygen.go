package main

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/tool/sign"
)

func init() { commands = append(commands, newKeygenCommand) }

func newKeygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen root|network|publisher [NAME]",
		Short: "Make a key, as NAME.pem and NAME.pub.pem",
		Long: `Make a key. NAME is a path without .pem, by default the kind of key. No file is
ever overwritten.

  root       RSA-2048; signs setup, certificate, status and update records
  network    RSA-2048; signs topology, lookup and error records
  publisher  Ed25519; signs withdrawals, and the releases of sets`,
		Example: `  fnsrelay keygen root
  fnsrelay keygen network keys/demo`,
		ValidArgs: []string{string(sign.RootRole), string(sign.NetworkRole), string(sign.PublisherRole)},
		Args: cobra.MatchAll(cobra.RangeArgs(1, 2), func(cmd *cobra.Command, args []string) error {
			if slices.Contains(cmd.ValidArgs, args[0]) {
				return nil
			}
			if slices.Contains(cmd.ValidArgs, args[len(args)-1]) {
				return usageErrorf("the arguments look swapped; the kind comes first: fnsrelay keygen %s %s", args[1], args[0])
			}
			return usageErrorf("%q is not a kind of key; the kinds are root, network and publisher", args[0])
		}),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		files, err := sign.WriteKey(sign.Role(args[0]), args[len(args)-1])
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, map[string]string{"private": files.Private, "public": files.Public})
		}
		printLine(cmd, "%s: private key; keep it secret", files.Private)
		printLine(cmd, "%s: public key", files.Public)
		return nil
	}
	return cmd
}
