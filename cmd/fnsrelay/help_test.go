package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryCommandHasAnExample(t *testing.T) {
	var check func(cmd *cobra.Command)
	check = func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		if cmd.Short == "" {
			t.Errorf("%q has no summary", cmd.CommandPath())
		}
		name := strings.TrimPrefix(cmd.CommandPath(), "fnsrelay")
		if !strings.Contains(cmd.Example, "fnsrelay") || !strings.Contains(cmd.Example, name) {
			t.Errorf("the help of %q has no example of it", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(newRootCommand())
}
