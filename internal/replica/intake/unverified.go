package intake

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// An unverifiedTable keeps changes that no current key verifies, so that they can
// be tried again when the keys change. An item's key is the change's name, "@" and
// a hash. Its value is the Unix time of its arrival followed by the change.
type unverifiedTable struct {
	name     string
	outcome  Outcome // of the changes in it
	maxCount int
	maxBytes int64
}

var (
	// waiting holds records whose network has no certificate yet. They are probably
	// good, so at the limit further ones are deferred and none is dropped.
	waiting = unverifiedTable{name: "waiting", outcome: Waiting, maxCount: 250_000, maxBytes: 512 << 20}
	// quarantine holds changes that fail verification. They are probably forged, so
	// at the limit one is dropped to make room for the next.
	quarantine = unverifiedTable{name: "doubted", outcome: Quarantined, maxCount: 100_000, maxBytes: 128 << 20}
)

// triedKey saves the value of Intake.Trust at the last complete Retry.
const triedKey = "shelves tried with"

func (u *unverifiedTable) open(tx *store.Tx) *store.Table { return tx.Table(u.name) }

func (u *unverifiedTable) isFull(table *store.Table, more int) bool {
	return table.Len() >= u.maxCount || table.Size()+int64(more) > u.maxBytes
}

func unverifiedName(key []byte) change.Name {
	name, _, _ := bytes.Cut(key, []byte("@"))
	return change.Name(name)
}

func encodeUnverified(arrived time.Time, c change.Change) []byte {
	value := binary.BigEndian.AppendUint64(nil, uint64(arrived.Unix()))
	return store.AppendChange(value, c)
}

func unverifiedTime(value []byte) time.Time {
	return time.Unix(int64(binary.BigEndian.Uint64(value)), 0)
}

func unverifiedChange(value []byte) change.Change { return store.DecodeChange(value[8:]) }

// keepUnverified sets aside a change that no current key verifies.
func (in *Intake) keepUnverified(tx *store.Tx, c *candidate, batch *Batch) (Outcome, string) {
	target := &quarantine
	reason := whyUnverified(c.Form, fnsl.Name(c.version.Name))
	lacksCertificate := c.Form == change.Record && len(c.tried) == 0 && !c.record.Kind.RootSigned()
	if lacksCertificate {
		target = &waiting
		reason = fmt.Sprintf("network %q has no certificate yet", c.record.Network)
	} else if c.Late {
		return Older, "it was sent ahead under a key that is no longer current"
	}
	if p := batch.Publishing; p != nil {
		if p.Watched || !lacksCertificate {
			return target.outcome, reason
		}
		if objection := in.checkDates(in.now(), c.record, p, fnsl.UID{}); objection != "" {
			return Refused, objection
		}
	}

	table := target.open(tx)
	hash := sha256.Sum256(c.Body)
	key := fmt.Appendf(nil, "%s@%x", c.version.Name, hash[:8])
	if table.Get(key) != nil {
		return target.outcome, reason
	}
	value := encodeUnverified(in.now(), c.Change)
	for target.isFull(table, len(value)) {
		if target == &waiting || !table.DeleteFirst() {
			return Deferred, reason + ", and too many records are waiting for one"
		}
		tx.Stats.Add(store.Totals{Dropped: 1})
	}
	table.Put(key, value)
	return target.outcome, reason
}

func whyUnverified(form change.Form, name fnsl.Name) string {
	switch {
	case form == change.Statement:
		return fmt.Sprintf("a statement about it is signed by a key that is not in publisher_keys of network %q", name.Network())
	case name.Kind().RootSigned():
		return "bad signature: it is forged, altered, or signed with a key that is not in root_keys"
	}
	return "bad signature: it is forged, altered, or signed with another key than the network's current one"
}

// Retry offers the unverified changes again if any key has changed since they were
// last tried, and returns how many it applied.
func (in *Intake) Retry() (released int, err error) {
	in.retryMu.Lock()
	defer in.retryMu.Unlock()
	for {
		var trust, tried string
		err := in.store.View(func(tx *store.Tx) error {
			trust = in.Trust(tx)
			tried = store.Load[string](tx, triedKey)
			return nil
		})
		if err != nil || trust == tried {
			return released, err
		}
		for _, table := range []*unverifiedTable{&quarantine, &waiting} {
			applied, err := in.retryTable(table)
			released += applied
			if err != nil {
				return released, err
			}
		}
		err = in.store.Update(func(tx *store.Tx) error {
			store.Save(tx, triedKey, trust)
			return nil
		})
		if err != nil {
			return released, err
		}
	}
}

func (in *Intake) retryTable(u *unverifiedTable) (applied int, err error) {
	var last []byte
	for {
		batch := Batch{From: "records kept for a key", retried: u.outcome}
		err := in.store.View(func(tx *store.Tx) error {
			size := 0
			for key, value := range u.open(tx).After(last) {
				offer := Offer{Change: unverifiedChange(bytes.Clone(value)), Label: string(key)}
				batch.Offers = append(batch.Offers, offer)
				size += len(value)
				if size >= BatchBytes || len(batch.Offers) == BatchCount {
					break
				}
			}
			return nil
		})
		if err != nil || len(batch.Offers) == 0 {
			return applied, err
		}
		last = []byte(batch.Offers[len(batch.Offers)-1].Label)
		batch.Then = func(tx *store.Tx, results []Result) {
			table := u.open(tx)
			for _, result := range results {
				if result.Outcome != u.outcome && result.Outcome != Deferred {
					table.Delete([]byte(result.Label))
				}
				if result.Outcome == Applied {
					applied++
				}
			}
		}
		if _, err := in.apply(batch); err != nil {
			return applied, err
		}
	}
}

// Unverified is a change that no current key verifies.
type Unverified struct {
	ID     string
	Form   change.Form
	Size   int
	Time   time.Time
	From   pkt.Address
	Reason string
}

// CountUnverified returns how many records wait for a certificate, and how many
// changes are quarantined.
func CountUnverified(tx *store.Tx) (waitingCount, quarantinedCount int) {
	return waiting.open(tx).Len(), quarantine.open(tx).Len()
}

// ListQuarantined returns the quarantined changes, in the order of their names.
func ListQuarantined(tx *store.Tx) []Unverified {
	var list []Unverified
	for key, value := range quarantine.open(tx).All() {
		c := unverifiedChange(value)
		list = append(list, Unverified{
			ID:     string(key),
			Form:   c.Form,
			Size:   len(c.Body),
			Time:   unverifiedTime(value),
			From:   c.Trail.From,
			Reason: whyUnverified(c.Form, fnsl.Name(unverifiedName(key))),
		})
	}
	return list
}

// QuarantineReason says why a change of that name and rank is quarantined, if one is.
func QuarantineReason(tx *store.Tx, name change.Name, rank store.Rank) string {
	for _, value := range quarantine.open(tx).Under([]byte(name + "@")) {
		c := unverifiedChange(value)
		var v store.Version
		if s, err := publisher.ParseStatement(c.Body); err == nil {
			v = record.VersionOfStatement(s)
		} else if r, err := fnsl.Parse(c.Body); err == nil {
			v = record.VersionOf(r, fnsl.KeyID{})
		}
		// The end of a record's rank is the key that verifies it, which is unknown.
		known := len(rank) - 4
		candidate := v.Rank()
		if bytes.Equal(candidate[:known], rank[:known]) {
			return whyUnverified(c.Form, fnsl.Name(name))
		}
	}
	return ""
}

// CountUnlisted returns how many statements are signed by an unlisted key.
func CountUnlisted(tx *store.Tx) (count int) {
	for _, value := range quarantine.open(tx).All() {
		if unverifiedChange(value).Form == change.Statement {
			count++
		}
	}
	return count
}

// PurgeQuarantined forgets the quarantined changes with those IDs, or with none given,
// all. It returns how many that was.
func PurgeQuarantined(tx *store.Tx, ids []string) int {
	return quarantine.open(tx).DeleteWhere(func(key, _ []byte) bool {
		return len(ids) == 0 || slices.Contains(ids, string(key))
	})
}

// PurgeWaiting forgets the records that wait for a certificate.
func PurgeWaiting(tx *store.Tx) int {
	return waiting.open(tx).DeleteWhere(func(_, _ []byte) bool { return true })
}

// WaitingRecords yields the name of each record that waits for a certificate,
// and the link that it came by.
func WaitingRecords(tx *store.Tx) iter.Seq2[change.Name, pkt.Address] {
	return func(yield func(change.Name, pkt.Address) bool) {
		for key, value := range waiting.open(tx).All() {
			from := unverifiedChange(value).Trail.From
			if !yield(unverifiedName(key), from) {
				return
			}
		}
	}
}
