package main

import (
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

func init() { commands = append(commands, newRetireCommand) }

func newRetireCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire NAME",
		Short: "Remove the link that invite made, or void its token",
		Long: `Retire undoes "fnsrelay invite", on the node where that was run. The machine is cut off
at once, and goes on serving what it has until you stop it. The other nodes take it off
their lists. Its address stays reserved for the name, which can be invited again.`,
		Example: "  sudo fnsrelay retire paris",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withNode(cmd, func(node *control.Client) error {
			retired, err := node.Retire(args[0])
			if err != nil {
				return err
			}
			if retired.InConfig {
				warn(cmd, retired.Address.String()+" is also in a [[link]] or a mirrors list of the config; take it out, and reload")
			}
			if *asJSON {
				return printJSON(cmd, retired)
			}
			printRetirement(cmd, retired)
			return nil
		})
	}
	return cmd
}

func printRetirement(cmd *cobra.Command, retired control.Retirement) {
	switch {
	case retired.LinkRemoved:
		printLine(cmd, "retired %s (%s)", retired.Name, retired.Address)
	case retired.TokenVoided:
		printLine(cmd, "voided the token of %s", retired.Name)
	default:
		printLine(cmd, "%s is retired already", retired.Name)
	}
}
