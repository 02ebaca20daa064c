package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

func init() { commands = append(commands, newDropCommand) }

type dropResult struct {
	Set     release.Name `json:"set"`
	Dropped []uint64     `json:"dropped"`
}

func newDropCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drop NAME [SERIAL]...",
		Short: "Delete kept releases of a set from this node",
		Long: `Drop forgets the named releases, and at once deletes the content that only they had,
from the state directory, the mirror's old trees and the mail that waits for links. With no
SERIAL it only deletes what is no longer needed. It acts on this node alone, and needs no key.

The release that is shown cannot be dropped; first roll back, release or withdraw.
"fnsrelay show NAME" lists the kept releases.`,
		Example: `  fnsrelay rollback shop --key shop.pem --wait
  fnsrelay drop shop 1797724800000`,
		Args: cobra.MinimumNArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		name, err := release.ParseName(args[0])
		if err != nil {
			return usageError{err}
		}
		serials, err := parseSerials(args[1:])
		if err != nil {
			return err
		}
		err = withNode(cmd, func(node *control.Client) error { return dropReleases(node, name, serials) })
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, dropResult{Set: name, Dropped: serials})
		}
		for _, serial := range serials {
			printLine(cmd, "dropped release %d of %s", serial, name)
		}
		printLine(cmd, "This node now stores only what the kept releases of %s need.", name)
		return nil
	}
	return cmd
}

func parseSerials(texts []string) ([]uint64, error) {
	serials := make([]uint64, len(texts))
	for i, text := range texts {
		serial, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return nil, usageErrorf("%q is not the serial of a release; write a number such as 1797724800000", text)
		}
		serials[i] = serial
	}
	return serials, nil
}

func dropReleases(node *control.Client, name release.Name, serials []uint64) error {
	set, err := node.OpenSet(name)
	if err != nil {
		return err
	}
	if set == nil {
		return usageError{unknownSet(node, name)}
	}
	return set.Drop(serials)
}
