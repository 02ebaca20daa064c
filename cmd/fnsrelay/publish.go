package main

import (
	"crypto/ed25519"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
)

func init() { commands = append(commands, newPublishCommand) }

type publishResult struct {
	intake.Summary
	Receipts []control.Receipt `json:"receipts,omitempty"`
}

func newPublishCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publish FILE|DIR...",
		Short: "Enter signed records",
		Long: `Publish verifies records and enters them, to be served here and sent to every link.
Publishing a withdrawn record again restores it, but a file in a source must be named for that.

With --wait it returns once each node in the network's mirrors list (by default, each
link) has confirmed that it serves them.

With --at they are sent ahead under a publisher key, and each node starts to serve them
at that time, also if its links are down by then; --wait then confirms that they are
held. --cancel takes them back, by file name or frogans address.`,
		Example: `  fnsrelay publish demo.lookup.shop.fnsl
  fnsrelay publish --wait --timeout 5m signed/
  fnsrelay publish --at 2027-01-01T00:00:00Z --wait demo.topology.fnsl
  fnsrelay publish --cancel demo.topology.fnsl`,
		Args: cobra.MinimumNArgs(1),
	}
	var options control.PublishOptions
	cmd.Flags().BoolVar(&options.Force, "force", false, "publish records that have expired, or that renew withdrawn ones")
	cmd.Flags().BoolVar(&options.Await, "wait", false, "wait for a receipt from each mirror node")
	timeout := cmd.Flags().Duration("timeout", time.Minute, "how long --wait waits")
	loadKeys := publisherKeyFlag(cmd, "to restore withdrawn records, or send records ahead")
	at := cmd.Flags().String("at", "", "send them now, and have every node serve them from `TIME`, such as 2027-01-01T00:00:00Z or +10m")
	cancel := cmd.Flags().Bool("cancel", false, "take back records that were sent ahead with --at")
	cmd.MarkFlagsMutuallyExclusive("at", "cancel")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if options.At, err = parseStart(*at, time.Now()); err != nil {
			return err
		}
		prepare := preparePublishing
		if *cancel {
			prepare = prepareCancelling
		}
		submit, err := prepare(args, &options)
		if err != nil {
			return err
		}
		keys, err := loadKeys()
		if err != nil {
			return err
		}
		return withNode(cmd, func(node *control.Client) error {
			summary, err := submit(node, keys)
			if err != nil {
				return err
			}
			settled := settle(cmd, node)
			if !*asJSON {
				printSummary(cmd, summary)
				if *cancel && summary.Applied > 0 {
					printLine(cmd, "cancelled on every node that hears of it in time")
				} else if !options.At.IsZero() && summary.Applied > 0 {
					printLine(cmd, "due at %s", options.At.UTC().Format(time.RFC3339))
				}
			}
			confirmed, err := awaitAndReport(cmd, node, summary, options.Await, *timeout, *asJSON)
			if err != nil {
				return err
			}
			return failIf(summary.Refused+summary.Older > 0 || !settled || !confirmed)
		})
	}
	return cmd
}

// A submitFunc sends the command's changes to the node.
type submitFunc func(*control.Client, []ed25519.PrivateKey) (intake.Summary, error)

func preparePublishing(args []string, options *control.PublishOptions) (submitFunc, error) {
	paths, err := recordfile.Records.Find(args...)
	if err != nil {
		return nil, usageError{err}
	}
	if len(paths) == 0 {
		return nil, usageErrorf("found no file ending in .fnsl or .fnc; name other files one by one")
	}
	named := map[string]bool{}
	for _, arg := range args {
		named[filepath.Clean(arg)] = true
	}
	return func(node *control.Client, keys []ed25519.PrivateKey) (intake.Summary, error) {
		bar := newProgress(len(paths), "publishing")
		defer func() { _ = bar.Finish() }()
		return node.Publish(paths, named, *options, keys, func(files int) { _ = bar.Add(files) })
	}, nil
}

func prepareCancelling(args []string, options *control.PublishOptions) (submitFunc, error) {
	var names []fnsl.Name
	for _, arg := range args {
		paths, err := recordfile.Records.Find(arg)
		if err != nil {
			paths = []string{arg} // it is a record's name, and not a file
		}
		for _, path := range paths {
			name, err := parseRecordName(path)
			if err != nil {
				return nil, usageError{err}
			}
			names = append(names, name)
		}
	}
	return func(node *control.Client, keys []ed25519.PrivateKey) (intake.Summary, error) {
		return node.Cancel(control.CancelRequest{Names: names, Await: options.Await}, keys)
	}, nil
}

// awaitAndReport waits for receipts if wait is set, and prints them. With asJSON
// it prints the summary too.
func awaitAndReport(cmd *cobra.Command, node *control.Client, summary intake.Summary, wait bool, timeout time.Duration, asJSON bool) (confirmed bool, err error) {
	result := publishResult{Summary: summary}
	isSent := summary.Applied+summary.Duplicate+summary.Waiting > 0
	if wait && isSent {
		await := func() ([]control.Receipt, error) { return node.Await(timeout) }
		if result.Receipts, err = awaitReceipts(cmd, node, await); err != nil {
			return false, err
		}
	}
	if asJSON {
		err = printJSON(cmd, result)
	} else {
		printReceipts(cmd, node, result.Receipts)
	}
	return allConfirmed(result.Receipts), err
}

func allConfirmed(receipts []control.Receipt) bool {
	return !slices.ContainsFunc(receipts, func(r control.Receipt) bool { return !r.Confirmed })
}

func printReceipts(cmd *cobra.Command, node *control.Client, receipts []control.Receipt) {
	if len(receipts) == 0 {
		return
	}
	names := namesOf(node)
	for _, receipt := range receipts {
		switch {
		case receipt.Confirmed:
			printLine(cmd, "confirmed %s", names.Label(receipt.Node))
		case receipt.Refused:
			printLine(cmd, "refused   %s: %s", names.Label(receipt.Node), receipt.Error)
		default:
			printLine(cmd, "missing   %s: %s", names.Label(receipt.Node), receipt.Error)
		}
	}
}
