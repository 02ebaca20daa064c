package main

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
)

func init() { commands = append(commands, newWithdrawCommand) }

func newWithdrawCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "withdraw NAME...",
		Short: "Take records, or a set, out of every mirror",
		Long: `Withdraw signs a statement, with a publisher key, that takes a record out of service on
every node that lists the key. NAME is the record's file name or a frogans address.
Publishing the record again, or a newer one, brings it back.

Given the name of a set, and --key, it removes that set's mirror on every node. A
rollback or a release brings it back.`,
		Example: `  fnsrelay withdraw 'demo*Shop'
  fnsrelay withdraw --key publisher.pem demo.status.device1-os4.fnsl
  fnsrelay withdraw --key shop.pem shop
  fnsrelay withdraw --confirm
  fnsrelay withdraw --resign --key new-publisher.pem`,
	}
	var request control.WithdrawRequest
	cmd.Flags().BoolVar(&request.Deleted, "confirm", false, "withdraw every record whose file has been deleted from a source")
	cmd.Flags().BoolVar(&request.Resign, "resign", false, "sign every withdrawal and timed record again with this key, so that other keys can be retired")
	cmd.Flags().BoolVar(&request.Await, "wait", false, "wait until each mirror node confirms that it serves them no more")
	timeout := cmd.Flags().Duration("timeout", time.Minute, "how long --wait waits")
	loadKeys := publisherKeyFlag(cmd, "to sign with")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		onlyNames := !request.Deleted && !request.Resign
		if len(args) == 0 && onlyNames {
			return usageErrorf("name a record by its file name or frogans address, or give --confirm")
		}
		if len(args) == 1 && onlyNames && isSetName(args[0]) {
			return withdrawSet(cmd, args[0], &signingFlags{loadKeys: loadKeys, wait: request.Await, timeout: *timeout, asJSON: asJSON})
		}
		for _, arg := range args {
			name, err := parseRecordName(arg)
			if err != nil {
				return usageError{err}
			}
			request.Names = append(request.Names, name)
		}
		keys, err := loadKeys()
		if err != nil {
			return err
		}
		return withNode(cmd, func(node *control.Client) error {
			summary, err := node.Withdraw(request, keys)
			if err != nil {
				return err
			}
			settled := settle(cmd, node)
			if !*asJSON && request.Resign {
				printSummary(cmd, summary)
			} else if !*asJSON {
				printWithdrawn(cmd, summary)
			}
			confirmed, err := awaitAndReport(cmd, node, summary, request.Await, *timeout, *asJSON)
			if err != nil {
				return err
			}
			return failIf(summary.Refused > 0 || !settled || !confirmed)
		})
	}
	return cmd
}

func parseRecordName(text string) (fnsl.Name, error) {
	if strings.Contains(text, "*") {
		return fnsl.LookupName(text)
	}
	return fnsl.ParseName(filepath.Base(text))
}

func printWithdrawn(cmd *cobra.Command, summary intake.Summary) {
	for _, item := range summary.Items {
		switch {
		case item.Reason != "":
			printLine(cmd, "refused   %s: %s", item.Name, item.Reason)
		case item.Outcome == intake.Applied.String():
			printLine(cmd, "withdrawn %s", item.Name)
		}
	}
	printLine(cmd, "%d withdrawn, %d withdrawn before, %d refused", summary.Applied, summary.Duplicate, summary.Refused)
}
