// Package intake is the only way into the store. It verifies each change, decides
// whether it is newer than what is held, and sets aside what cannot be verified
// until a key arrives.
package intake

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// The limits of a batch. It should be large enough to share the cost of a commit,
// and small enough to bound memory and not to delay a single change for long.
const (
	BatchCount = 2048
	BatchBytes = 16 << 20
)

// Intake applies changes to one store. It is safe for concurrent use.
type Intake struct {
	trust    *record.Trust
	newMsgID func() string
	store    *store.Store
	log      *slog.Logger
	now      func() time.Time

	kinds          map[change.Form]Kind
	onRecord       []func(*store.Tx, *store.Version)
	postponedUntil func(*store.Tx, *store.Version) time.Time

	keys    sync.Map // fnsl.KeyID → *fnsl.PublicKey
	retryMu sync.Mutex
}

// New returns an Intake, and updates the store's current keys to match trust. Call Retry
// afterwards.
func New(trust *record.Trust, newMsgID func() string, st *store.Store, log *slog.Logger, now func() time.Time) (*Intake, error) {
	in := &Intake{trust: trust, newMsgID: newMsgID, store: st, log: log, now: now}
	return in, st.Update(in.adoptConfiguredKeys)
}

// OnRecord registers a callback for each transaction that stores, withdraws or
// restores any record. Call it before the Intake is in use.
func (in *Intake) OnRecord(stored func(*store.Tx, *store.Version)) {
	in.onRecord = append(in.onRecord, stored)
}

// Offer is a change that is submitted to the intake.
type Offer struct {
	change.Change
	Label string      // what to call it if its content gives no name
	Area  change.Area // the area that it arrived in, or zero
	// MayBeIncomplete marks a file that may still be being written: if it is cut
	// short, it is Deferred and not Refused.
	MayBeIncomplete bool
	// Restores lets a withdrawn record come back, given Publishing.Keys.
	Restores bool
	// Late marks a timed record that arrived after its start time, perhaps years after. If
	// no current key verifies it, it is Older and not Quarantined.
	Late bool
}

// Batch holds offers from one origin that are committed together.
type Batch struct {
	From       string // for the log and status
	Offers     []Offer
	Publishing *Publishing // nil for mail
	// Urgent says that the offers arrived with priority, and keep it on the next hop.
	Urgent bool
	// Then, if set, runs in the transaction that stores the batch.
	Then func(*store.Tx, []Result)

	retried Outcome // the offers' earlier outcome, if they are being retried
}

// Apply judges the offers and returns a result for each. All that it applied
// or keeps is on disk when it returns. After an error, offer them again.
// released counts the unverified records that a new certificate has let in.
func (in *Intake) Apply(batch Batch) (results []Result, released int, err error) {
	results, err = in.apply(batch)
	if err != nil {
		return nil, 0, err
	}
	// Retry whatever the certificate's outcome was. A withdrawn one still brings its
	// key, and a duplicate may be a second attempt after Retry has failed.
	if slices.ContainsFunc(results, isAboutCertificate) {
		released, err = in.Retry()
	}
	return results, released, err
}

// hasPriority reports whether a change goes in the priority lane. Those of a small
// batch do, as do statements and status records.
func (b *Batch) hasPriority(c *candidate) bool {
	const smallBatch = 16
	return b.Urgent || len(b.Offers) <= smallBatch || c.Form == change.Statement || c.phase == record.Statuses
}

func isAboutCertificate(r Result) bool {
	return record.PhaseOf(r.Version.Name) == record.Certificates
}

func (in *Intake) apply(batch Batch) (results []Result, err error) {
	candidates, err := in.examine(batch.Offers)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(candidates, applyOrder)
	results = make([]Result, len(candidates))
	err = in.store.Update(func(tx *store.Tx) error {
		verified := false
		for i, c := range candidates {
			if !verified && c.phase > record.Certificates {
				// The keys may have changed since examine ran, through a certificate
				// in this batch or in another. If they have not, this checks nothing.
				in.verify(candidates[i:], func(a change.Area) []*fnsl.PublicKey { return in.currentKeys(tx, a) })
				verified = true
			}
			before := tx.Log.Head()
			results[c.index] = in.judge(tx, c, &batch)
			if batch.hasPriority(c) {
				tx.Priority.AddAfter(before)
			}
		}
		in.saveStats(tx, &batch, results)
		if batch.Publishing != nil {
			notePublished(tx, results)
		}
		if batch.Then != nil {
			batch.Then(tx, results)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	in.logBatch(&batch, results)
	return results, in.notifyKinds(batch.Offers, results)
}

func applyOrder(a, b *candidate) int {
	return cmp.Or(
		cmp.Compare(a.phase, b.phase),
		cmp.Compare(b.Form, a.Form), // A statement goes before the record that it hides.
		cmp.Compare(a.version.Name, b.version.Name),
	)
}
