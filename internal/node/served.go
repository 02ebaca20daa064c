package node

import (
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

func (n *Node) handleAsk(letter netmail.Message) error {
	defer n.answering.Wake()
	return n.answerer.HandleRequest(letter)
}

// serves reports whether the node's users get a change, or a later one: from
// each mirror's own file, and from the FNS server.
func (n *Node) serves(w receipt.Target) (bool, error) {
	if set, isSet := w.Name.Area().Set(); isSet {
		return n.servesRelease(set, w)
	}
	var held store.Version
	var ready bool
	err := n.Store.View(func(tx *store.Tx) (err error) {
		if held, ready = holding(tx, w); !ready {
			return n.refusal(tx, w)
		}
		if held.Form == change.Timed {
			return nil // to hold it is all that is asked
		}
		if w.Withdrawal == nil && held.Withdrawn {
			if ready = false; w.AwaitsRestoration(tx) {
				return nil
			}
			return receipt.Refusal("it is withdrawn there")
		}
		ready = !slices.ContainsFunc(n.Mirrors, func(m *mirror.Mirror) bool { return !m.Has(tx, &held) }) &&
			(n.Config.HTTPListen == "" || held.Withdrawn || !record.AwaitsUpdate(tx, &held))
		return nil
	})
	for _, m := range n.Mirrors {
		if ready && err == nil {
			ready, err = m.Serves(w.Name)
		}
	}
	return ready && err == nil, err
}

// holding returns the version that is held of what is wanted, if it is late enough.
func holding(tx *store.Tx, w receipt.Target) (v store.Version, ok bool) {
	key := w.StatementKey()
	if w.Withdrawal == nil {
		v, ok = tx.Index.Record(w.Name)
		return v, ok && (w.Key == nil || key == v.Key) && v.Rank().Compare(store.Rank(w.Rank)) >= 0
	}
	if v, ok = tx.Index.Statement(w.Name, key); !ok || v.Rank().Compare(store.Rank(w.Withdrawal)) < 0 {
		return v, false
	}
	// It is the record's entry that a mirror acts on.
	if hidden, held := tx.Index.Record(w.Name); held && hidden.Seq > v.Seq {
		return hidden, true
	}
	return v, true
}

// refusal says why a change that is not held will not be either, or is nil.
func (n *Node) refusal(tx *store.Tx, w receipt.Target) error {
	switch a := w.Name.Area(); {
	case !n.Areas.Carries(a):
		return receipt.Refusal(fmt.Sprintf("that node does not carry %s", a))
	case n.Areas.Ignores(a):
		return receipt.Refusal(fmt.Sprintf("no link of that node accepts %s", a))
	}
	rank := w.Rank
	if w.Withdrawal != nil {
		rank = w.Withdrawal
	} else if s, ok := tx.Index.Statement(w.Name, tx.Keys.StatementKey(w.Name.Area())); ok && s.Hides(change.Serial(rank)) && s.Serial != change.Serial(rank) {
		return receipt.Refusal("it is withdrawn there")
	}
	if reason := intake.QuarantineReason(tx, w.Name, store.Rank(rank)); reason != "" {
		return receipt.Refusal(reason)
	}
	return nil
}

// heldBack returns the status records that the FNS server does not give yet.
func (n *Node) heldBack(tx *store.Tx) (names []fnsl.Name) {
	for _, a := range tx.Index.Areas() {
		if _, kind := record.Split(a); kind != fnsl.Status || n.Config.HTTPListen == "" || !n.Areas.Carries(a) {
			continue
		}
		for v := range tx.Index.Versions(a) {
			if v.Form == change.Record && !v.Withdrawn && record.AwaitsUpdate(tx, v) {
				names = append(names, fnsl.Name(v.Name))
			}
		}
	}
	return names
}
