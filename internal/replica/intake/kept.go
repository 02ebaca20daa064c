package intake

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A shelf keeps changes that no current key vouches for, to try them again
// when the keys change.
type shelf struct {
	pool     string
	outcome  Outcome
	maxCount int
	maxBytes int64
}

var (
	// Presumably good, so at the limit more are left unacknowledged.
	waiting = shelf{"waiting", Waiting, 250_000, 512 << 20}
	// Presumably forged, so at the limit one makes room for the next.
	doubted = shelf{"doubted", Doubted, 100_000, 128 << 20}
)

const triedKey = "shelves tried with"

func (s *shelf) full(pool *store.Table, more int) bool {
	return pool.Len() >= s.maxCount || pool.Size()+int64(more) > s.maxBytes
}

func (in *Intake) keepUntrusted(tx *store.Tx, c *candidate, batch *Batch) (Outcome, string) {
	shelf, reason := &doubted, distrust(c.Form, fnsl.Name(c.version.Name))
	if c.Form == change.Record && len(c.tried) == 0 && !c.record.Kind.RootSigned() {
		shelf, reason = &waiting, fmt.Sprintf("network %q has no certificate yet", c.record.Network)
	}
	if c.Belated && shelf == &doubted {
		return Older, "it was sent ahead under a key that is no longer current"
	}
	if p := batch.Publishing; p != nil && (p.Watched || shelf == &doubted) {
		return shelf.outcome, reason
	} else if p != nil {
		if objection := in.objection(in.now(), c.record, p, fnsl.UID{}); objection != "" {
			return Refused, objection
		}
	}
	pool := tx.Table(shelf.pool)
	hash := sha256.Sum256(c.Body)
	key := fmt.Appendf(nil, "%s@%x", c.version.Name, hash[:8])
	if pool.Get(key) != nil {
		return shelf.outcome, reason
	}
	value := store.AppendChange(binary.BigEndian.AppendUint64(nil, uint64(in.now().Unix())), c.Change)
	for shelf.full(pool, len(value)) {
		if shelf == &waiting || !pool.DeleteFirst() {
			return Deferred, reason + ", and too many records are waiting for one"
		}
		tx.Count(store.Totals{Dropped: 1})
	}
	pool.Put(key, value)
	return shelf.outcome, reason
}

func distrust(form change.Form, name fnsl.Name) string {
	switch {
	case form == change.Statement:
		return fmt.Sprintf("a statement about it is signed by a key that is not in publisher_keys of network %q", name.Network())
	case name.Kind().RootSigned():
		return "bad signature: it is forged, altered, or signed with a key that is not in root_keys"
	}
	return "bad signature: it is forged, altered, or signed with another key than the network's current one"
}

// Retry offers the kept changes again if any key has changed since they were
// last tried, and returns how many it applied.
func (in *Intake) Retry() (released int, err error) {
	in.retrying.Lock()
	defer in.retrying.Unlock()
	for {
		var trust, tried string
		err := in.store.View(func(tx *store.Tx) error {
			trust, tried = in.Trust(tx), store.Load[string](tx, triedKey)
			return nil
		})
		if err != nil || trust == tried {
			return released, err
		}
		for _, shelf := range []*shelf{&doubted, &waiting} {
			applied, err := in.retryShelf(shelf)
			if released += applied; err != nil {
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

func (in *Intake) retryShelf(s *shelf) (applied int, err error) {
	var last []byte
	for {
		batch := Batch{From: "records kept for a key", retried: s.outcome}
		err := in.store.View(func(tx *store.Tx) error {
			size := 0
			for key, value := range tx.Table(s.pool).After(last) {
				batch.Offers = append(batch.Offers, Offer{Change: store.DecodeChange(bytes.Clone(value[8:])), Label: string(key)})
				if size += len(value); size >= BatchBytes || len(batch.Offers) == BatchCount {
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
			pool := tx.Table(s.pool)
			for _, result := range results {
				if result.Outcome != s.outcome && result.Outcome != Deferred {
					pool.Delete([]byte(result.Label))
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

// Unverified is a change that no current key vouches for.
type Unverified struct {
	ID     string
	Form   change.Form
	Size   int
	Time   time.Time
	From   pkt.Address
	Reason string
}

// CountUnverified returns how many records wait for a certificate, and how many
// changes are doubted.
func CountUnverified(tx *store.Tx) (waitingCount, doubtedCount int) {
	return tx.Table(waiting.pool).Len(), tx.Table(doubted.pool).Len()
}

// ListQuarantined returns the doubted changes, in the order of their names.
func ListQuarantined(tx *store.Tx) []Unverified {
	var list []Unverified
	for key, value := range tx.Table(doubted.pool).All() {
		c := store.DecodeChange(value[8:])
		name, _, _ := bytes.Cut(key, []byte("@"))
		list = append(list, Unverified{ID: string(key), Form: c.Form, Size: len(c.Body), From: c.Trail.From,
			Time: time.Unix(int64(binary.BigEndian.Uint64(value)), 0), Reason: distrust(c.Form, fnsl.Name(name))})
	}
	return list
}

// QuarantineReason says why a change of that name and rank is doubted, if one is.
func QuarantineReason(tx *store.Tx, name change.Name, rank store.Rank) string {
	for _, value := range tx.Table(doubted.pool).Under([]byte(name + "@")) {
		c := store.DecodeChange(value[8:])
		var v store.Version
		if s, err := publisher.ParseStatement(c.Body); err == nil {
			v = record.VersionOfStatement(s)
		} else if r, err := fnsl.Parse(c.Body); err == nil {
			v = record.VersionOf(r, fnsl.KeyID{})
		}
		// The end of a record's rank is the key that verifies it, which is unknown.
		if theirs, known := v.Rank(), len(rank)-4; bytes.Equal(theirs[:known], rank[:known]) {
			return distrust(c.Form, fnsl.Name(name))
		}
	}
	return ""
}

// CountUnlisted returns how many statements are signed by an unlisted key.
func CountUnlisted(tx *store.Tx) (count int) {
	for _, value := range tx.Table(doubted.pool).All() {
		if store.DecodeChange(value[8:]).Form == change.Statement {
			count++
		}
	}
	return count
}

// PurgeQuarantined forgets the doubted changes with those IDs, or with none given,
// all. It returns how many that was.
func PurgeQuarantined(tx *store.Tx, ids []string) int {
	return tx.Table(doubted.pool).DeleteWhere(func(key, _ []byte) bool {
		return len(ids) == 0 || slices.Contains(ids, string(key))
	})
}

// PurgeWaiting forgets the records that wait for a certificate.
func PurgeWaiting(tx *store.Tx) int {
	return tx.Table(waiting.pool).DeleteWhere(func(_, _ []byte) bool { return true })
}
