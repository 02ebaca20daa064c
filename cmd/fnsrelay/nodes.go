package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newNodesCommand) }

type nodesResult struct {
	Nodes []status.Node `json:"nodes"`
}

func newNodesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "nodes",
		Short: "List every node of the network, and say whether it is in step",
		Long: `Nodes shows every node, however far away, from the signed reports that they pass on.
It then lists the releases that they serve. It exits with 1 unless all are in step.

  in step  a recent report shows that it serves what was published
  behind   a report shows a difference, or a problem
  unknown  three of its reports have been missed, or it has never sent one`,
		Example: `  fnsrelay nodes
  fnsrelay nodes --json | jq '.nodes[] | select(.verdict != "in step")'`,
		Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			report, err := node.SettledStatus()
			if err != nil {
				return err
			}
			if *asJSON {
				err = printJSON(cmd, nodesResult{report.Nodes})
			} else {
				err = report.WriteNodes(cmd.OutOrStdout())
			}
			if err != nil {
				return err
			}
			return failIf(slices.ContainsFunc(report.Nodes, func(n status.Node) bool { return n.Verdict != heartbeat.InStep }))
		})
	}
	cmd.AddCommand(newForgetCommand())
	return cmd
}

func newForgetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "forget ADDR|NAME",
		Short: "Take a node off the list, or accept its new key",
		Long: `Forget takes a node off this node's list, with its key. It is listed again if it ever
reports again. If it already reports under a new key, that key is accepted.

A node that joined by a token needs neither, since its inviter tells the others.`,
		Example: `  fnsrelay nodes forget 1:100/7`,
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withNode(cmd, func(node *control.Client) error { return forget(cmd, node, args[0], *asJSON) })
	}
	return cmd
}

type forgetResult struct {
	Node           pkt.Address `json:"node"`
	AcceptedNewKey bool        `json:"accepted_new_key"` // if not, the node was forgotten
}

func forget(cmd *cobra.Command, node *control.Client, text string, asJSON bool) error {
	report, err := node.Status()
	if err != nil {
		return err
	}
	address, err := parseNode(&report, text)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(report.Nodes, func(n status.Node) bool {
		isAlias := n.Report != nil && slices.Contains(n.Report.Addresses, address)
		return n.Address == address || isAlias
	})
	switch {
	case i < 0:
		return fmt.Errorf("no node %s is known; \"fnsrelay nodes\" lists those that are", address)
	case i == 0: // the report lists this node first
		return usageErrorf("%s is this node; forget it on the others", address)
	}
	rekeyed, err := node.Forget(address)
	switch {
	case err != nil:
	case asJSON:
		return printJSON(cmd, forgetResult{Node: address, AcceptedNewKey: rekeyed})
	case rekeyed:
		printLine(cmd, "accepted the new key of %s", address)
	default:
		printLine(cmd, "forgot %s; also take it out of any [[link]] and mirrors list", address)
	}
	return err
}
