package main

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// knownNames holds what a shell can complete.
type knownNames struct {
	sets  []string
	links []string // names and addresses
	nodes []string // the same, also of those further away

	linkNames []string
}

// completeNames has the shell complete the names of sets and nodes.
func completeNames(root *cobra.Command) {
	sets := func(k *knownNames) []string { return k.sets }
	links := func(k *knownNames) []string { return k.links }
	nodes := func(k *knownNames) []string { return k.nodes }
	names := func(k *knownNames) []string { return k.linkNames }
	firstArgument := map[string]func(*knownNames) []string{
		"adopt": sets, "drop": sets, "list": sets, "log": sets, "release": sets, "rollback": sets, "show": sets, "withdraw": sets,
		"areafix": links, "retire": names, "trace": nodes, "nodes forget": nodes,
	}
	for path, choose := range firstArgument {
		cmd, _, err := root.Find(strings.Fields(path))
		cobra.CheckErr(err)
		cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
			if len(args) > 0 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return completer(choose)(cmd, args, typed)
		}
	}
	for _, name := range []string{"pack", "reconcile"} {
		cmd, _, err := root.Find([]string{name})
		cobra.CheckErr(err)
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc("link", completer(links)))
	}
}

func completer(choose func(*knownNames) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		names := slices.DeleteFunc(choose(findNames(cmd)), func(name string) bool {
			// Other nodes choose their own names, and a shell may expand what it is offered.
			return !strings.HasPrefix(name, typed) || !plainName.MatchString(name)
		})
		slices.Sort(names)
		return slices.Compact(names), cobra.ShellCompDirectiveNoFileComp
	}
}

var plainName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.:/-]*$`)

// findNames reads the config, and asks the daemon if one is running. Pressing Tab
// must be quick and change nothing, so it opens no store and no ssh session.
func findNames(cmd *cobra.Command) *knownNames {
	known := new(knownNames)
	if isRemote(cmd) {
		return known
	}
	cfg, err := loadConfig(cmd)
	if err != nil {
		return known
	}
	for _, set := range cfg.Sets {
		known.sets = append(known.sets, set.Pattern)
	}
	for _, link := range cfg.Links {
		known.addLink(link.Address, link.Name)
	}
	if node, err := control.OpenRunning(cmd.Context(), cfg.Path); err == nil {
		defer node.Close()
		known.addReport(namesOf(node))
	}
	return known
}

func (k *knownNames) addLink(address pkt.Address, name string) {
	k.linkNames = append(k.linkNames, name)
	k.links = append(k.links, name, address.String())
	k.nodes = append(k.nodes, name, address.String())
}

func (k *knownNames) addReport(report *status.Report) {
	for _, set := range report.Sets {
		k.sets = append(k.sets, string(set.Name))
	}
	for _, link := range report.Links {
		k.addLink(link.Address, link.Name)
	}
	for _, node := range report.Nodes {
		k.nodes = append(k.nodes, node.Name, node.Address.String())
	}
}
