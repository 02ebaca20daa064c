package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newOwnerCommand) }

func newOwnerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    control.OwnerCommand,
		Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			return control.ServeAsOwner(cmd.Context(), cfg)
		},
	}
}

// withNode runs a command on the configured node or the remote one, daemon or not.
func withNode(cmd *cobra.Command, run func(*control.Client) error) error {
	node, err := openNode(cmd, false)
	if err != nil {
		return err
	}
	if node.Settings.Warning != "" {
		warn(cmd, node.Settings.Warning)
	}
	isConfined := node.Settings.OnlySet != ""
	if slices.Contains(readingSources, cmd.Name()) && !isConfined {
		if err := node.ReadSources(); err != nil {
			warn(cmd, "warning: "+err.Error())
		}
	}
	err = run(node)
	closeErr := node.Close()
	hasOwnError := err != nil && !errors.Is(err, errReported)
	if closeErr != nil && !hasOwnError {
		return closeErr
	}
	return err
}

// readingSources lists the commands whose result depends on all that the node
// holds. They read the sources first, in case no daemon has done so.
var readingSources = []string{"pack", "reconcile", "verify", "withdraw", "audit", "list", "show", "log"}

// openNode connects to the command's node. With onlyDaemon, it fails if no daemon is running.
func openNode(cmd *cobra.Command, onlyDaemon bool) (*control.Client, error) {
	if isRemote(cmd) {
		return openRemoteNode(cmd, onlyDaemon)
	}
	return openLocalNode(cmd, onlyDaemon)
}

// openLocalNode connects to the node on this machine. If the config file is
// invalid, it still reaches a daemon that loaded the file earlier.
func openLocalNode(cmd *cobra.Command, onlyDaemon bool) (*control.Client, error) {
	cfg, loadErr := loadConfig(cmd)
	faults, isFaulty := errors.AsType[config.Faults](loadErr)
	if loadErr != nil && !isFaulty {
		return nil, loadErr
	}
	if !isFaulty && !onlyDaemon {
		return control.Open(cmd.Context(), cfg, func() { warn(cmd, "waiting for another command to finish with the store") })
	}
	path, _ := findConfig(cmd) // It has just been found.
	node, err := control.OpenRunning(cmd.Context(), path)
	switch {
	case errors.Is(err, control.ErrNoDaemon) && isFaulty:
		return nil, loadErr
	case errors.Is(err, control.ErrNoDaemon):
		return nil, fmt.Errorf("%w on %s; start it, or restart it if state_dir has changed", err, path)
	case err != nil && isFaulty:
		return nil, errors.Join(faults, err)
	case err != nil:
		return nil, err
	}
	if isFaulty {
		node.Settings.Warning = fmt.Sprint("the daemon runs on an earlier config, and would not start again until the file is mended: ", faults)
	}
	return node, nil
}

func warn(cmd *cobra.Command, text string) { cmd.PrintErrln("fnsrelay:", printable.Lines(text)) }

// settle waits for the mirrors, so that a command's changes are being served
// when it returns. It reports whether they are.
func settle(cmd *cobra.Command, node *control.Client) bool {
	err := node.Settle()
	if err != nil {
		warn(cmd, fmt.Sprintf("%v\nThe changes are stored, and go on from there once that is mended.", err))
	}
	return err == nil
}

// namesOf returns a report to label addresses with. If the node cannot or may not
// report, the result has only the names of the links.
func namesOf(node *control.Client) *status.Report {
	report, err := node.Status()
	if err != nil {
		return linkNames(&node.Settings)
	}
	return &report
}

func printSummary(cmd *cobra.Command, summary intake.Summary) {
	for _, item := range summary.Items {
		if item.Reason == "" {
			printLine(cmd, "%-9s %s", item.Outcome, item.Name)
		} else {
			printLine(cmd, "%-9s %s: %s", item.Outcome, item.Name, item.Reason)
		}
	}
	if more := summary.Total() - len(summary.Items); more > 0 {
		printLine(cmd, "... and %d more", more)
	}
	if summary.Released > 0 {
		printLine(cmd, "also let in: %d that had been kept until their key came", summary.Released)
	}
	printLine(cmd, "%s", summary.Counts)
}

func parseAddress(text string) (pkt.Address, error) {
	address, err := pkt.ParseAddress(text)
	if err != nil {
		return address, usageError{err}
	}
	return address.WithoutDomain(), nil
}

// parseNode reads a node's address, or looks up its name in a report.
func parseNode(report *status.Report, text string) (pkt.Address, error) {
	address, err := parseAddress(text)
	if err == nil || text == "" {
		return address, err
	}
	named := map[pkt.Address]bool{}
	for _, node := range report.Nodes {
		if report.NameOf(node.Address) == text {
			address = node.Address
			named[address] = true
		}
	}
	for _, link := range report.Links {
		if link.Name == text {
			address = link.Address
			named[address] = true
		}
	}
	switch len(named) {
	case 0:
		return address, fmt.Errorf(`%w; no node has that name either, and "fnsrelay nodes" lists them`, err)
	case 1:
		return address, nil
	}
	return address, usageErrorf("%d nodes are named %s; give the address", len(named), text)
}

// linkNames returns a report that has only the names of the links.
func linkNames(settings *control.Settings) *status.Report {
	report := new(status.Report)
	for _, link := range settings.Links {
		report.Links = append(report.Links, status.Link{Address: link.Address, Name: link.Name})
	}
	return report
}

// parseLink reads the address or the name of a link.
func parseLink(settings *control.Settings, text string) (pkt.Address, error) {
	address, err := parseNode(linkNames(settings), text)
	if err != nil || settings.Link(address) != nil {
		return address, err
	}
	if len(settings.Links) == 0 {
		return address, usageError{errors.New("the config has no [[link]]; add one for " + address.String())}
	}
	var links []pkt.Address
	for _, link := range settings.Links {
		links = append(links, link.Address)
	}
	return address, usageErrorf("%s is not a link; the links are %v", address, links)
}
