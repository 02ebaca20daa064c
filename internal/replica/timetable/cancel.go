package timetable

import (
	"bytes"
	"crypto"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// TooLate is the reason why a cancellation has failed.
const TooLate = "too late: the record has been published; withdraw it, or publish a newer one"

// cancelledTable maps a record's name to the digest of the version whose timed
// publication was last cancelled by a command on this node.
func cancelledTable(tx *store.Tx) *store.Table { return tx.Table("timed records cancelled") }

// Cancel cancels waiting records on every node. A cancellation is a timed record
// with a higher serial and no record inside. Cancelling a record again gives a
// Duplicate, so that a wait for receipts can be repeated.
func (t *Timetable) Cancel(names []fnsl.Name, keys []crypto.Signer) ([]intake.Result, error) {
	var results []intake.Result
	var cancellations []publisher.Timed
	err := t.store.Update(func(tx *store.Tx) error {
		for _, name := range names {
			timed, found := timedVersion(tx, change.Name(name))
			if !found || !IsWaiting(tx, &timed) {
				results = append(results, notWaiting(tx, name))
				continue
			}
			inner, err := fnsl.Parse(innerRecord(tx, &timed))
			if err != nil {
				return err
			}
			cancelledTable(tx).Put([]byte(name), inner.Digest[:])
			cancellations = append(cancellations, publisher.Timed{Name: name, At: t.now().Truncate(time.Second)})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	cancelled, err := t.signAndApply(cancellations, keys)
	if err != nil {
		return nil, err
	}
	results = append(results, cancelled...)
	err = t.store.View(func(tx *store.Tx) error {
		for i, result := range results {
			name := result.Version.Name
			if !result.IsRejected() && CameTooLate(tx, name, CancelledDigest(tx, name)) {
				results[i] = refusal(result.Label, TooLate)
			}
		}
		return nil
	})
	return results, err
}

// notWaiting returns the result of cancelling a record that does not wait.
func notWaiting(tx *store.Tx, name fnsl.Name) intake.Result {
	label := string(name)
	timed, found := timedVersion(tx, change.Name(name))
	switch {
	case !found:
		return refusal(label, `no such record waits for its time; "fnsrelay list --due" shows those that do`)
	case isSpent(tx, &timed):
		return refusal(label, TooLate)
	}
	return intake.Result{Label: label, Version: timed, Outcome: intake.Duplicate}
}

// CancelledDigest returns the digest of the record that a command on this node has
// cancelled, or nil if the store's timed record of that name is no such cancellation.
func CancelledDigest(tx *store.Tx, timedName change.Name) []byte {
	name, isTimed := timedName.Untimed()
	if !isTimed {
		return nil
	}
	if timed, _ := timedVersion(tx, name); !timed.Withdrawn {
		return nil
	}
	return slices.Clone(cancelledTable(tx).Get([]byte(name)))
}

// CameTooLate reports whether this node has a cancelled record all the same,
// because it or another node published it before the cancellation arrived.
func CameTooLate(tx *store.Tx, timedName change.Name, digest []byte) bool {
	name, isTimed := timedName.Untimed()
	if !isTimed || digest == nil {
		return false
	}
	held, isServed := tx.Index.Served(name)
	if isServed && bytes.Equal(held.Digest[:], digest) {
		return true
	}
	return intake.CameEarly(tx, name, digest)
}
