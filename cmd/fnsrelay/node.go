package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/config"
	"github.com/fnsrelay/fnsrelay/internal/ctl"
	"github.com/fnsrelay/fnsrelay/internal/intake"
	"github.com/fnsrelay/fnsrelay/internal/printable"
	"github.com/fnsrelay/fnsrelay/internal/publisher"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func init() { commands = append(commands, newOwnerCommand) }

func newOwnerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    ctl.OwnerCommand,
		Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			return ctl.ServeAsOwner(cmd.Context(), cfg)
		},
	}
}

// withNode runs a command on the configured node, daemon or not.
func withNode(cmd *cobra.Command, run func(*ctl.Client) error) error {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	return withNodeOf(cmd, cfg, run)
}

func withNodeOf(cmd *cobra.Command, cfg *config.Config, run func(*ctl.Client) error) error {
	node, err := ctl.Open(cmd.Context(), cfg, func() { warn(cmd, "waiting for another command to finish with the store") })
	if err != nil {
		return err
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
func settle(cmd *cobra.Command, node *ctl.Client) bool {
	err := node.Settle()
	if err != nil {
		warn(cmd, fmt.Sprintf("%v\nThe changes are stored, and go on from there once that is mended.", err))
	}
	return err == nil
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
	printLine(cmd, "%s", summary.Tally)
}

// publisherKeyFlag adds --key, and returns what reads the key that it names.
func publisherKeyFlag(cmd *cobra.Command, purpose string) func() ([]ed25519.PrivateKey, error) {
	path := cmd.Flags().String("key", "", "publisher's private key `PEM`, "+purpose+" (default: the publisher_key of a source)")
	return func() ([]ed25519.PrivateKey, error) {
		if *path == "" {
			return nil, nil
		}
		text, err := os.ReadFile(*path)
		if err != nil {
			return nil, usageErrorf("--key: %w", err)
		}
		key, err := publisher.ParsePrivateKey(text)
		if err != nil {
			return nil, usageErrorf("--key %s: %w", *path, err)
		}
		return []ed25519.PrivateKey{key}, nil
	}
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
