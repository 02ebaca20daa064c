//go:build man

// The build tag keeps a Markdown renderer out of the shipped program.

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/cpuguy83/go-md2man/v2/md2man"
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/fnsrelay/fnsrelay/internal/sys/version"
)

func init() { commands = append(commands, newManCommand) }

func newManCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man DIR CONFIG.md",
		Short:   "Write a man page for each command, and one for the config from its page of the manual",
		Example: "  go run -tags man ./cmd/fnsrelay man dist/man docs/reference/configuration.md",
		Hidden:  true,
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			root := cmd.Root()
			root.DisableAutoGenTag = true
			escapeMarkdown(root)
			header := &doc.GenManHeader{Section: "1", Source: "fnsrelay " + version.String(), Manual: "fnsrelay manual"}
			if err := doc.GenManTree(root, header, args[0]); err != nil {
				return err
			}
			return writeConfigPage(args[0], args[1], header)
		},
	}
}

// markdownLink matches a link, which leads nowhere in a man page.
var markdownLink = regexp.MustCompile(`\[([^][]+)\]\([^)]+\)`)

// writeConfigPage turns the manual's page on the config into fnsrelay.toml(5).
func writeConfigPage(dir, source string, header *doc.GenManHeader) error {
	markdown, err := os.ReadFile(source)
	if err != nil {
		return err
	}
	_, body, _ := strings.Cut(string(markdown), "\n") // The first line is the title.
	page := fmt.Sprintf(`%% "FNSRELAY.TOML" "5" "" %q %q
# NAME
fnsrelay.toml - the config of an fnsrelay node

# DESCRIPTION
%s
# SEE ALSO
**fnsrelay(1)**, **fnsrelay-config-check(1)**, and the manual in /usr/share/doc/fnsrelay
`, header.Source, header.Manual, tablesToLists(markdownLink.ReplaceAllString(body, "$1")))
	return os.WriteFile(filepath.Join(dir, "fnsrelay.toml.5"), md2man.Render([]byte(page)), 0o644)
}

// tablesToLists turns each row of a table into a term and its description, since
// the tables are too wide for a terminal.
func tablesToLists(markdown string) string {
	var out strings.Builder
	var headings []string
	for line := range strings.Lines(markdown) {
		if !strings.HasPrefix(line, "|") {
			headings = nil
			out.WriteString(line)
			continue
		}
		cells := strings.Split(strings.Trim(line, "| \n"), " | ")
		switch {
		case headings == nil:
			headings = cells
		case strings.HasPrefix(line, "|-"):
		default:
			out.WriteString(describeRow(headings, cells))
		}
	}
	return out.String()
}

// describeRow makes the first cell the term and the last its description. The cells
// between follow the term, each with its column's heading.
func describeRow(headings, cells []string) string {
	term := cells[0]
	last := len(cells) - 1
	for i := 1; i < min(last, len(headings)); i++ {
		if cells[i] != "" {
			term += fmt.Sprintf(" (%s: %s)", strings.ToLower(headings[i]), cells[i])
		}
	}
	return fmt.Sprintf("%s\n: %s\n\n", term, cells[last])
}

// escapeMarkdown protects help text, which the generator would read as Markdown.
func escapeMarkdown(cmd *cobra.Command) {
	cmd.Long = strings.NewReplacer("<", `\<`, "*", `\*`, "_", `\_`, "[", `\[`).Replace(cmd.Long)
	for _, sub := range cmd.Commands() {
		escapeMarkdown(sub)
	}
}
