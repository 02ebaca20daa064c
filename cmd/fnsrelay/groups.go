package main

import (
	"slices"

	"github.com/spf13/cobra"
)

// commandGroups sorts the commands by task, for --help. Any other is listed last.
var commandGroups = []struct {
	title    string
	commands []string
}{
	{"Nodes", []string{"init", "invite", "join", "retire", "config", "run", "reload", "backup"}},
	{"Keys and publishing", []string{"keygen", "sign", "check", "publish", "release", "rollback", "withdraw", "adopt", "drop"}},
	{"Looking", []string{"status", "nodes", "list", "show", "log", "trace", "audit"}},
	{"Repairing", []string{"reconcile", "verify", "bad"}},
	{"Sticks and FidoNet", []string{"pack", "toss", "inspect", "areafix", "netmail"}},
}

func groupCommands(root *cobra.Command) {
	for _, group := range commandGroups {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range root.Commands() {
			if slices.Contains(group.commands, cmd.Name()) {
				cmd.GroupID = group.title
			}
		}
	}
}
