package main

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/inspect"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func init() { commands = append(commands, newNetmailCommand) }

func newNetmailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "netmail",
		Short: "Print the netmail that people have written to this node",
		Long: `Netmail prints the messages that people, such as the operator of a hub, have written to
this node, oldest first. They are kept as packets in the folder for foreign mail, and status
mentions them until you delete those files. Anyone on the way can forge a sender.`,
		Example: "  fnsrelay netmail",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withNode(cmd, func(node *control.Client) error {
			messages, readErr := node.Netmail()
			if len(messages) == 0 && readErr != nil {
				return readErr
			}
			if !*asJSON {
				printNetmail(cmd, messages)
			} else if err := printJSON(cmd, map[string][]inspect.Netmail{"messages": nonNil(messages)}); err != nil {
				return err
			}
			return readErr
		})
	}
	return cmd
}

func printNetmail(cmd *cobra.Command, messages []inspect.Netmail) {
	for _, m := range messages {
		printLine(cmd, "From:     %s, %s", m.FromName, m.From)
		printLine(cmd, "To:       %s", m.ToName)
		printLine(cmd, "Subject:  %s", m.Subject)
		printLine(cmd, "Received: %s", m.Received.Local().Format(time.DateTime))
		printLine(cmd, "File:     %s", m.Path)
		printLine(cmd, "")
		// The text is indented, so that it cannot pass for the heading of another message.
		for line := range strings.Lines(m.Text) {
			line = "  " + strings.ReplaceAll(line, "\t", " ")
			printLine(cmd, "%s", strings.TrimRight(line, " \n"))
		}
		printLine(cmd, "")
	}
	printLine(cmd, "%s", status.Plural(len(messages), "message"))
}
