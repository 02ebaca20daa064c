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

// BadItem is a file in the bad folder, or a change that the store keeps in
// case a key for it arrives.
type BadItem struct {
	Name   string      `json:"name"`
	Path   string      `json:"path,omitempty"` // of a file
	Size   int64       `json:"size"`
	Time   time.Time   `json:"time"`
	From   pkt.Address `json:"from,omitzero"`
	Reason string      `json:"reason"`
}

// chosen returns the items with those names, or with none given, all.
func chosen(n *node.Node, names []string) (items []BadItem, err error) {
	files, err := n.Bad.List()
	if err != nil {
		return nil, err
	}
	for _, f := range files {
		items = append(items, BadItem{f.Name, f.Path, f.Size, f.Time, f.From, f.Reason})
	}
	doubted, err := store.Read(n.Store, intake.ListQuarantined)
	for _, kept := range doubted {
		items = append(items, BadItem{kept.ID, "", int64(kept.Size), kept.Time, kept.From, kept.Reason})
	}
	for _, name := range names {
		if !slices.ContainsFunc(items, func(item BadItem) bool { return item.Name == name }) {
			return nil, fmt.Errorf("nothing named %q is set aside; \"fnsrelay bad\" lists what is", name)
		}
	}
	return slices.DeleteFunc(items, func(item BadItem) bool { return len(names) > 0 && !slices.Contains(names, item.Name) }), err
}

// ListBad lists what is set aside.
func (s *Session) ListBad(_ none, items *[]BadItem) error {
	return s.with(func(_ context.Context, n *node.Node) (err error) {
		*items, err = chosen(n, nil)
		return err
	})
}

// ListBad lists what is set aside.
func (c *Client) ListBad() ([]BadItem, error) { return call[[]BadItem](c, "ListBad", none(false)) }

// RetryBad tosses items again.
func (s *Session) RetryBad(names []string, total *toss.Report) error {
	return s.with(func(ctx context.Context, n *node.Node) error {
		items, err := chosen(n, names)
		if err != nil {
			return err
		}
		for _, item := range items {
			if item.Path == "" {
				continue
			}
			report, err := n.Tosser.Retry(ctx, item.Path, item.From)
			if total.Merge(report); err != nil {
				return err
			}
		}
		// The store retries its own whenever the keys change, so all there is
		// to do for them is to say how that went.
		if _, err := n.Intake.Retry(); err != nil {
			return err
		}
		left, err := store.Read(n.Store, intake.ListQuarantined)
		stillKept := map[string]bool{}
		for _, kept := range left {
			stillKept[kept.ID] = true
		}
		for _, item := range items {
			if stillKept[item.Name] {
				total.Add(intake.Result{Label: item.Name, Outcome: intake.Refused, Reason: item.Reason})
			} else if item.Path == "" {
				total.Released++
			}
		}
		return err
	})
}

// RetryBad tries the named items again, or with none named, all.
func (c *Client) RetryBad(names []string) (toss.Report, error) {
	return call[toss.Report](c, "RetryBad", names)
}

// PurgeRequest is what to delete.
type PurgeRequest struct {
	Names   []string // none: all
	Waiting bool     // also the records that wait for a certificate
}

// PurgeBad deletes items.
func (s *Session) PurgeBad(request PurgeRequest, purged *int) error {
	return s.with(func(_ context.Context, n *node.Node) error {
		items, err := chosen(n, request.Names)
		for _, item := range items {
			if err == nil && item.Path != "" {
				err = n.Bad.Remove(item.Name)
				*purged++
			}
		}
		if err != nil {
			return err
		}
		return n.Store.Update(func(tx *store.Tx) error {
			if *purged += intake.PurgeQuarantined(tx, request.Names); request.Waiting {
				*purged += intake.PurgeWaiting(tx)
			}
			return nil
		})
	})
}

// PurgeBad deletes what is set aside, and returns how many items that was.
func (c *Client) PurgeBad(request PurgeRequest) (int, error) {
	return call[int](c, "PurgeBad", request)
}
