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

// Postpone registers a function that says until when a record must wait, or
// returns zero if it need not. Call it before the Intake is in use.
func (in *Intake) Postpone(until func(*store.Tx, *store.Version) time.Time) {
	in.postponedUntil = until
}

// whyEarly says why a record is not accepted yet, or returns "". A file from a
// watched source is accepted early, because it would not be offered again.
func (in *Intake) whyEarly(tx *store.Tx, c *candidate, p *Publishing) string {
	isWatched := p != nil && p.Watched
	if in.postponedUntil == nil || isWatched {
		return ""
	}
	at := in.postponedUntil(tx, &c.version)
	if at.IsZero() {
		return ""
	}
	return fmt.Sprintf(`it is due at %s; to publish it now, "fnsrelay publish --cancel" it first`, at.Format(time.RFC3339))
}

// earlyRecords holds, by name and digest, the records that mail brought before
// their time. The sender has published them, so they are applied even if
// their timed publication is cancelled here.
func earlyRecords(tx *store.Tx) *store.Table { return tx.Table("records that came early") }

func earlyKey(name change.Name, digest []byte) []byte { return append([]byte(name), digest...) }

func keepEarly(tx *store.Tx, c *candidate) {
	earlyRecords(tx).Put(earlyKey(c.version.Name, c.version.Digest[:]), store.AppendChange(nil, c.Change))
}

// CameEarly reports whether another node has published a version of a record that
// still waits for its time here.
func CameEarly(tx *store.Tx, name change.Name, digest []byte) bool {
	return earlyRecords(tx).Get(earlyKey(name, digest)) != nil
}

func (in *Intake) isStillEarly(tx *store.Tx, key []byte) bool {
	end := len(key) - sha256.Size
	v := store.Version{Name: change.Name(key[:end]), Digest: [sha256.Size]byte(key[end:])}
	return !in.postponedUntil(tx, &v).IsZero()
}

// RetryEarly offers again the records that came early and need wait no longer.
func (in *Intake) RetryEarly() error {
	var last []byte
	for {
		var keys [][]byte
		batch := Batch{From: "records that came early"}
		err := in.store.View(func(tx *store.Tx) error {
			size := 0
			for key, value := range earlyRecords(tx).After(last) {
				if in.isStillEarly(tx, key) {
					continue
				}
				keys = append(keys, bytes.Clone(key))
				offer := Offer{Change: store.DecodeChange(bytes.Clone(value))}
				batch.Offers = append(batch.Offers, offer)
				size += len(value)
				if size >= BatchBytes || len(keys) == BatchCount {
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
					earlyRecords(tx).Delete(key)
				}
			}
		}
		if _, _, err := in.Apply(batch); err != nil {
			return err
		}
	}
}

// Predict says what would become of a record if it were published at a later
// time. futureKey is the network's key by then, or nil if that does not change.
func (in *Intake) Predict(tx *store.Tx, r *fnsl.Record, futureKey *fnsl.PublicKey, at time.Time, p *Publishing) Result {
	a := change.Name(r.Name).Area()
	keys := in.currentKeys(tx, a)
	network, _ := in.trust.Network(r.Network)
	keyComesFromCertificate := !r.Kind.RootSigned() && network.Key == nil
	if futureKey != nil && keyComesFromCertificate {
		keys = []*fnsl.PublicKey{futureKey}
	}
	key, genuine := verifiedBy(r, keys)
	result := Result{Label: string(r.Name), Version: record.VersionOf(r, key), Outcome: Refused}
	switch {
	case !in.trust.Carries(a):
		result.Reason = fmt.Sprintf("this node does not carry network %q", r.Network)
	case !genuine:
		result.Reason = whyUnverified(change.Record, r.Name)
	default:
		result.Outcome, result.Reason = in.predictVerified(tx, r, &result.Version, at, p)
	}
	return result
}

func (in *Intake) predictVerified(tx *store.Tx, r *fnsl.Record, v *store.Version, at time.Time, p *Publishing) (Outcome, string) {
	order, held := record.AgainstHeld(tx, v)
	if held.Key != v.Key && !r.Kind.RootSigned() {
		// By then the record that is held will be under a former key.
		order = +1
		held = store.Version{}
	}
	heldUID := record.UID(&held)
	statement, hasStatement := tx.Index.Statement(v.Name, record.StatementKey(v))
	switch {
	case hasStatement && statement.Hides(v.Serial):
		return Older, "it is withdrawn; " + in.uidHint(record.UID(&statement))
	case order == 0:
		return Duplicate, ""
	case order < 0 || held.Serial == v.Serial:
		return Older, fmt.Sprintf("UID %s is held; %s", heldUID, in.uidHint(heldUID))
	case !p.Force && isRenewalOfWithdrawn(tx, v, r.Raw):
		return Older, renewsWithdrawn
	}
	if objection := in.checkDates(at, r, p, heldUID); objection != "" {
		return Refused, objection
	}
	return Applied, ""
}
