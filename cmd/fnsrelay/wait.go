package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
)

// awaitReceipts runs a wait for changes that have been sent. A link that the
// daemon has not loaded gets nothing, and so counts as missing.
func awaitReceipts(cmd *cobra.Command, node *control.Client, await func() ([]control.Receipt, error)) ([]control.Receipt, error) {
	stop := showWaitProgress(cmd.Context(), node)
	receipts, err := await()
	stop()
	if err != nil {
		return nil, err
	}
	unloaded, err := node.UnloadedLinks()
	if err != nil {
		return nil, err
	}
	for _, link := range unloaded {
		isAsked := slices.ContainsFunc(receipts, func(r control.Receipt) bool { return r.Node == link.Address })
		if !isAsked && !link.SendsNothing {
			receipts = append(receipts, control.Receipt{Node: link.Address, Error: unloadedLinkWarning(link)})
		}
	}
	if len(receipts) == 0 && len(node.Settings.Links) > len(unloaded) {
		warn(cmd, "warning: --wait asked no node, since none is known to take this; check the areas of the links")
	}
	return receipts, nil
}

func unloadedLinkWarning(link control.LinkSettings) string {
	return fmt.Sprintf(`link %s is in the config, but the daemon has not loaded it; run "fnsrelay reload"`,
		problem.Label(link.Address, link.Name))
}

// showWaitProgress keeps a line on a terminal that names the nodes still awaited.
func showWaitProgress(ctx context.Context, node *control.Client) (stop func()) {
	const refreshEvery = 300 * time.Millisecond
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var showing sync.WaitGroup
	showing.Go(func() {
		const clearLine = "\r\x1b[K"
		defer fmt.Fprint(os.Stderr, clearLine)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(refreshEvery):
			}
			if progress, err := node.WaitProgress(); err == nil && len(progress.Pending) > 0 {
				fmt.Fprint(os.Stderr, clearLine, describeProgress(progress))
			}
		}
	})
	return func() {
		cancel()
		showing.Wait()
	}
}

func describeProgress(progress control.WaitProgress) string {
	var names []string
	for _, node := range progress.Pending {
		names = append(names, node.String())
	}
	return fmt.Sprintf("waiting for %d of %s: %s", len(names), problem.Plural(progress.Total, "node"), problem.FirstFew(names))
}
