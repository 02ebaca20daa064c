package control

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// BadItem is a file in the bad folder, or a change that the store has
// quarantined in case a key for it arrives.
type BadItem struct {
	Name   string      `json:"name"`
	Path   string      `json:"path,omitempty"` // empty for a quarantined change
	Size   int64       `json:"size"`
	Time   time.Time   `json:"time"`
	From   pkt.Address `json:"from,omitzero"`
	Reason string      `json:"reason"`
}

func (item *BadItem) isFile() bool { return item.Path != "" }

// selectBad returns the items with those names or, given no names, all items.
func selectBad(n *node.Node, names []string) ([]BadItem, error) {
	files, err := n.Bad.List()
	if err != nil {
		return nil, err
	}
	quarantined, err := store.Read(n.Store, intake.ListQuarantined)
	if err != nil {
		return nil, err
	}
	var items []BadItem
	for _, f := range files {
		items = append(items, BadItem{Name: f.Name, Path: f.Path, Size: f.Size, Time: f.Time, From: f.From, Reason: f.Reason})
	}
	for _, q := range quarantined {
		items = append(items, BadItem{Name: q.ID, Size: int64(q.Size), Time: q.Time, From: q.From, Reason: q.Reason})
	}
	if len(names) == 0 {
		return items, nil
	}
	for _, name := range names {
		if !slices.ContainsFunc(items, func(item BadItem) bool { return item.Name == name }) {
			return nil, fmt.Errorf("nothing named %q is set aside; \"fnsrelay bad\" lists what is", name)
		}
	}
	return slices.DeleteFunc(items, func(item BadItem) bool { return !slices.Contains(names, item.Name) }), nil
}

func (h *mailHandlers) listBad(context.Context, none) ([]BadItem, error) {
	n, release := h.useNode()
	defer release()
	return selectBad(n, nil)
}

// ListBad lists what is set aside.
func (c *Client) ListBad() ([]BadItem, error) { return routeListBad.call(c, none{}) }

type retryRequest struct {
	Names []string // empty for all
}

func (h *mailHandlers) retryBad(ctx context.Context, request retryRequest) (total toss.Report, err error) {
	n, release := h.useNode()
	defer release()
	items, err := selectBad(n, request.Names)
	if err != nil {
		return total, err
	}
	for _, item := range items {
		if !item.isFile() {
			continue
		}
		report, err := n.Tosser.Retry(ctx, item.Path, item.From)
		if err != nil {
			return total, err
		}
		total.Merge(report)
	}
	// The intake retries quarantined changes whenever the keys change, so all
	// that is left to do for them is to report how that went.
	if _, err := n.Intake.Retry(); err != nil {
		return total, err
	}
	quarantined, err := store.Read(n.Store, intake.ListQuarantined)
	if err != nil {
		return total, err
	}
	stillQuarantined := map[string]bool{}
	for _, q := range quarantined {
		stillQuarantined[q.ID] = true
	}
	for _, item := range items {
		if stillQuarantined[item.Name] {
			total.Add(intake.Result{Label: item.Name, Outcome: intake.Refused, Reason: item.Reason})
		} else if !item.isFile() {
			total.Released++
		}
	}
	return total, nil
}

// RetryBad tries the named items again or, given no names, all items.
func (c *Client) RetryBad(names []string) (toss.Report, error) {
	return routeRetryBad.call(c, retryRequest{names})
}

// PurgeRequest says what to delete.
type PurgeRequest struct {
	Names   []string // empty for all
	Waiting bool     // also the records that wait for a certificate
}

func (h *mailHandlers) purgeBad(_ context.Context, request PurgeRequest) (purged int, err error) {
	n, release := h.useNode()
	defer release()
	items, err := selectBad(n, request.Names)
	if err != nil {
		return 0, err
	}
	for _, item := range items {
		if !item.isFile() {
			continue
		}
		if err := n.Bad.Remove(item.Name); err != nil {
			return purged, err
		}
		purged++
	}
	err = n.Store.Update(func(tx *store.Tx) error {
		purged += intake.PurgeQuarantined(tx, request.Names)
		if request.Waiting {
			purged += intake.PurgeWaiting(tx)
		}
		return nil
	})
	return purged, err
}

// PurgeBad deletes what is set aside, and returns how many items that was.
func (c *Client) PurgeBad(request PurgeRequest) (int, error) { return routePurgeBad.call(c, request) }
