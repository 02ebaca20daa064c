package intake

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Postpone has the Intake ask, of each record, until when it must wait; zero
// means not at all. Call it before the Intake is in use.
func (in *Intake) Postpone(until func(*store.Tx, *store.Version) time.Time) { in.until = until }

// early says why a record is not taken yet, or is "". A source's file is taken
// all the same: it would not be offered again.
func (in *Intake) early(tx *store.Tx, c *candidate, p *Publishing) string {
	if in.until == nil || p != nil && p.Watched {
		return ""
	}
	if at := in.until(tx, &c.version); !at.IsZero() {
		return fmt.Sprintf(`it is due at %s; to publish it now, "fnsrelay publish --cancel" it first`, at.Format(time.RFC3339))
	}
	return ""
}

// cameEarly holds, by name and digest, the records that mail brought before
// their time. The sender has published them, so they count even if their turn
// here is cancelled.
func cameEarly(tx *store.Tx) *store.Table { return tx.Table("records that came early") }

func keepEarly(tx *store.Tx, c *candidate) {
	cameEarly(tx).Put(append([]byte(c.version.Name), c.version.Digest[:]...), store.AppendChange(nil, c.Change))
}

func (in *Intake) isStillEarly(tx *store.Tx, key []byte) bool {
	end := len(key) - sha256.Size
	return !in.until(tx, &store.Version{Name: change.Name(key[:end]), Digest: [sha256.Size]byte(key[end:])}).IsZero()
}

// RetryEarly offers again the records that came early and need wait no longer.
func (in *Intake) RetryEarly() error {
	for last := []byte(nil); ; {
		var keys [][]byte
		batch := Batch{From: "records that came early"}
		err := in.store.View(func(tx *store.Tx) error {
			size := 0
			for key, value := range cameEarly(tx).After(last) {
				if in.isStillEarly(tx, key) {
					continue
				}
				keys, batch.Offers = append(keys, bytes.Clone(key)), append(batch.Offers, Offer{Change: store.DecodeChange(bytes.Clone(value))})
				if size += len(value); size >= BatchBytes || len(keys) == BatchCount {
					break
				}
			}
			return nil
		})
		if err != nil || len(keys) == 0 {
			return err
		}
		last = keys[len(keys)-1]
		batch.Then = func(tx *store.Tx, results []Result) {
			for i, key := range keys {
				if results[i].Outcome != Deferred && !in.isStillEarly(tx, key) {
					cameEarly(tx).Delete(key)
				}
			}
		}
		if _, _, err := in.Apply(batch); err != nil {
			return err
		}
	}
}

// Predict says what would become of a record that was published at a later time.
// coming is the network's key by then, if that is to change.
func (in *Intake) Predict(tx *store.Tx, r *fnsl.Record, coming *fnsl.PublicKey, at time.Time, p *Publishing) Result {
	a := change.Name(r.Name).Area()
	keys := in.currentKeys(tx, a)
	if network, _ := in.trust.Network(r.Network); coming != nil && !r.Kind.RootSigned() && network.Key == nil {
		keys = []*fnsl.PublicKey{coming}
	}
	key, genuine := verifiedBy(r, keys)
	v := record.VersionOf(r, key)
	result := Result{Label: string(r.Name), Version: v, Outcome: Refused}
	order, held := record.AgainstHeld(tx, &v)
	if held.Key != v.Key && !r.Kind.RootSigned() {
		order, held = +1, store.Version{} // what is held will be under a former key
	}
	withdrawal, declared := tx.Statement(v.Name, record.StatementKey(&v))
	before, _ := tx.Record(v.Name)
	switch {
	case !in.trust.Carries(a):
		result.Reason = fmt.Sprintf("this node does not carry network %q", r.Network)
	case !genuine:
		result.Reason = distrust(change.Record, r.Name)
	case declared && withdrawal.Hides(v.Serial):
		result.Outcome, result.Reason = Older, "it is withdrawn; "+in.advice(record.UID(&withdrawal))
	case order == 0:
		result.Outcome = Duplicate
	case order < 0 || held.Serial == v.Serial:
		result.Outcome, result.Reason = Older, fmt.Sprintf("UID %s is held; %s", record.UID(&held), in.advice(record.UID(&held)))
	case before.Withdrawn && !p.Force && record.Renews(tx, &v, r.Raw, &before):
		result.Outcome, result.Reason = Older, renewsWithdrawn
	default:
		if result.Reason = in.objection(at, r, p, record.UID(&held)); result.Reason == "" {
			result.Outcome = Applied
		}
	}
	return result
}
