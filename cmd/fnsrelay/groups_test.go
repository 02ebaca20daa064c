package main

import (
	"slices"
	"testing"
)

func TestHelpListsEveryCommandUnderATask(t *testing.T) {
	var ungrouped []string
	for _, cmd := range newRootCommand().Commands() {
		if cmd.GroupID == "" && !cmd.Hidden {
			ungrouped = append(ungrouped, cmd.Name())
		}
	}
	if want := []string{"completion", "demo", "serve-remote", "version"}; !slices.Equal(ungrouped, want) {
		t.Errorf("%q are in no group; want only %q", ungrouped, want)
	}
}
