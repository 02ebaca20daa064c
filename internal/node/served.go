package node

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

const errWithdrawn = receipt.Refusal("it is withdrawn there")

// requestHandler takes requests for receipts, and wakes the task that responds to them.
func requestHandler(responder *receipt.Responder, loop *task.Loop) func(netmail.Message) error {
	return func(mail netmail.Message) error {
		defer loop.Wake()
		return responder.HandleRequest(mail)
	}
}

// Serves reports whether the node would confirm a change now.
func (n *Node) Serves(target receipt.Target) (bool, error) { return n.responder.Content.Serves(target) }

// servedContent implements receipt.Content: it checks what the node's users get.
type servedContent struct {
	store      *store.Store
	areas      *Areas
	mirrors    []*mirror.Mirror
	sets       *sets.Registry
	servesHTTP bool
}

func (c *servedContent) Ignores(a change.Area) bool { return c.areas.Ignores(a) }

// Serves reports whether users get a change, or a later one, from the file in
// each mirror and from the FNS server.
func (c *servedContent) Serves(target receipt.Target) (bool, error) {
	if set, isSet := target.Name.Area().Set(); isSet {
		return c.servesRelease(set, target)
	}
	var applied bool
	err := c.store.View(func(tx *store.Tx) (err error) {
		applied, err = c.hasApplied(tx, target)
		return err
	})
	if err != nil || !applied {
		return false, err
	}
	for _, m := range c.mirrors {
		served, err := m.Serves(target.Name)
		if err != nil || !served {
			return false, err
		}
	}
	return true, nil
}

func (c *servedContent) servesRelease(name release.Name, target receipt.Target) (bool, error) {
	if c.sets.For(name) == nil || c.areas.Ignores(target.Name.Area()) {
		return false, errSetNotTaken
	}
	id := sets.IDOf(store.Rank(target.Rank))
	if set := c.sets.Find(name); set != nil {
		// Serves also holds for a later release, so it is asked first, and a release
		// that arrives between the two calls cannot confirm one that has lost.
		isServed := set.Serves(id)
		if err := set.CheckNotLost(id); err != nil {
			return false, receipt.Refusal(err.Error())
		}
		if isServed {
			return true, nil
		}
	}
	if reason := c.sets.Blocker(name, id); reason != "" {
		return false, receipt.Refusal(reason)
	}
	return false, nil
}

// hasApplied reports whether the store holds a change, and every mirror's cursor
// has passed it. Its error is a Refusal if waiting will not help.
func (c *servedContent) hasApplied(tx *store.Tx, target receipt.Target) (bool, error) {
	held, ok := heldVersion(tx, target)
	switch {
	case !ok:
		return false, c.refusal(tx, target)
	case timetable.CameTooLate(tx, target.Name, target.Cancels):
		return false, receipt.Refusal(timetable.TooLate)
	case held.Form == change.Timed:
		return true, nil // a timed record only has to be held
	case held.Withdrawn && target.Withdrawal == nil:
		if target.AwaitsRestoration(tx) {
			return false, nil
		}
		return false, errWithdrawn
	}
	for _, m := range c.mirrors {
		if !m.Has(tx, &held) {
			return false, nil
		}
	}
	isHeldBack := c.servesHTTP && !held.Withdrawn && record.AwaitsUpdate(tx, &held)
	return !isHeldBack, nil
}

// heldVersion returns the store's version of a target, and whether it is late enough.
func heldVersion(tx *store.Tx, target receipt.Target) (store.Version, bool) {
	key := target.StatementKey()
	rec, hasRecord := tx.Index.Record(target.Name)
	if target.Withdrawal == nil {
		hasKey := target.Key == nil || key == rec.Key
		return rec, hasRecord && hasKey && rec.Rank().Compare(store.Rank(target.Rank)) >= 0
	}
	statement, ok := tx.Index.Statement(target.Name, key)
	if !ok || statement.Rank().Compare(store.Rank(target.Withdrawal)) < 0 {
		return statement, false
	}
	// A mirror acts on the record's entry in the log, which follows the statement's.
	if hasRecord && rec.Seq > statement.Seq {
		return rec, true
	}
	return statement, true
}

// refusal says why a change that is not held never will be, or is nil.
func (c *servedContent) refusal(tx *store.Tx, target receipt.Target) error {
	a := target.Name.Area()
	switch {
	case !c.areas.Carries(a):
		return receipt.Refusal(fmt.Sprintf("that node does not carry %s", a))
	case c.areas.Ignores(a):
		return receipt.Refusal(fmt.Sprintf("no link of that node accepts %s", a))
	}
	rank := target.Withdrawal
	if rank == nil {
		rank = target.Rank
		serial := change.Serial(rank)
		statement, ok := tx.Index.Statement(target.Name, tx.Keys.StatementKey(a))
		if ok && statement.Hides(serial) && statement.Serial != serial {
			return errWithdrawn
		}
	}
	if reason := intake.QuarantineReason(tx, target.Name, store.Rank(rank)); reason != "" {
		return receipt.Refusal(reason)
	}
	return nil
}
