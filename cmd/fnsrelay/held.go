package main

import (
	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/config"
	"github.com/fnsrelay/fnsrelay/internal/ctl"
	"github.com/fnsrelay/fnsrelay/internal/fnsl"
)

// heldRecords returns what the node serves, as an audit's reference.
func heldRecords(cmd *cobra.Command, cfg *config.Config, sample int, names []fnsl.Name) (records [][]byte, err error) {
	err = withNodeOf(cmd, cfg, func(node *ctl.Client) error {
		records, err = node.Held(ctl.HeldRequest{Sample: sample, Names: names})
		return err
	})
	return records, err
}
