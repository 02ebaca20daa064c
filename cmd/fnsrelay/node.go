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

// withNode runs a command on the configured node, daemon or not. If the config
// file is invalid, it still reaches a daemon that loaded the file earlier.
func withNode(cmd *cobra.Command, run func(*control.Client) error) error {
	cfg, err := loadConfig(cmd)
	if faults, faulty := errors.AsType[config.Faults](err); faulty {
		return withRunningNode(cmd, faults, run)
	} else if err != nil {
		return err
	}
	return withNodeOf(cmd, cfg, run)
}

func withRunningNode(cmd *cobra.Command, faults config.Faults, run func(*control.Client) error) error {
	path, _ := findConfig(cmd) // it was found before, or it would have no faults
	node, err := control.OpenRunning(cmd.Context(), path)
	if errors.Is(err, control.ErrNoDaemon) {
		return usageError{faults}
	} else if err != nil {
		return errors.Join(faults, err)
	}
	defer node.Close()
	warn(cmd, faultyConfigWarning(faults))
	return run(node)
}

func faultyConfigWarning(faults config.Faults) string {
	return fmt.Sprint("the daemon runs on an earlier config, and would not start again until the file is mended: ", faults)
}

// readingSources lists the commands whose result depends on all that the node
// holds. They read the sources first, in case no daemon has done so.
var readingSources = []string{"pack", "reconcile", "verify", "withdraw", "audit", "list", "show", "log"}

func withNodeOf(cmd *cobra.Command, cfg *config.Config, run func(*control.Client) error) error {
	node, err := control.Open(cmd.Context(), cfg, func() { warn(cmd, "waiting for another command to finish with the store") })
	if err != nil {
		return err
	}
	if slices.Contains(readingSources, cmd.Name()) {
		if err := node.ReadSources(); err != nil {
			warn(cmd, "warning: "+err.Error())
		}
	}
	err = run(node)
	if closeErr := node.Close(); closeErr != nil && (err == nil || errors.Is(err, errReported)) {
		return closeErr
	}
	return err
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

// namesOf returns a report to label addresses with. Names are optional, so if the
// node cannot report, the result is empty.
func namesOf(node *control.Client) *status.Report {
	report, _ := node.Status()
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

func parseLink(cfg *config.Config, text string) (pkt.Address, error) {
	address, err := parseAddress(text)
	if err != nil || cfg.Link(address) != nil {
		return address, err
	}
	if len(cfg.Links) == 0 {
		return address, usageError{errors.New("the config has no [[link]]; add one for " + address.String())}
	}
	var links []pkt.Address
	for _, link := range cfg.Links {
		links = append(links, link.Address)
	}
	return address, usageErrorf("%s is not a link; the links are %v", address, links)
}
