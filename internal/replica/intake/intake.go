// Package intake is the one way into the store. It verifies each change,
// decides whether it is newer than what is held, and keeps aside what cannot
// be judged until a key arrives.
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

// What one call of Apply should be given: enough to share a commit's syncs,
// little enough to bound memory and to let a lone change in between.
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

	kinds    map[change.Form]Kind
	onRecord []func(*store.Tx, *store.Version)
	until    func(*store.Tx, *store.Version) time.Time

	keys     sync.Map // fnsl.KeyID → *fnsl.PublicKey
	retrying sync.Mutex
}

// New brings the store's current keys in line with trust. Call Retry
// afterwards.
func New(trust *record.Trust, newMsgID func() string, st *store.Store, log *slog.Logger, now func() time.Time) (*Intake, error) {
	in := &Intake{trust: trust, newMsgID: newMsgID, store: st, log: log, now: now}
	return in, st.Update(in.adoptConfiguredKeys)
}

// OnRecord has stored called in the transaction that stores, withdraws or
// restores any record. Call it before the Intake is in use.
func (in *Intake) OnRecord(stored func(*store.Tx, *store.Version)) {
	in.onRecord = append(in.onRecord, stored)
}

// Offer is a change put forward.
type Offer struct {
	change.Change
	Label string      // what to call it until its content gives a name
	Area  change.Area // that it came in; zero if it came in none
	// Unsettled marks a file that may still be being written: if it is cut
	// short, it is Deferred and not Refused.
	Unsettled bool
	// Restores lets a withdrawn record come back, given Publishing.Keys.
	Restores bool
	// Belated marks a timed record that came after its time, perhaps by years. If
	// no current key verifies it, it is Older and not Doubted.
	Belated bool
}

// Batch is the offers from one origin, for one commit.
type Batch struct {
	From       string // for the log and status
	Offers     []Offer
	Publishing *Publishing // nil for mail
	// Urgent says that the offers have overtaken a backlog, and should go on so.
	Urgent bool
	// Then, if set, runs in the transaction that stores the batch.
	Then func(*store.Tx, []Result)

	retried Outcome // the pool that the offers are in, if any
}

// Apply judges the offers and returns a result for each. All that it applied
// or keeps is on disk when it returns. After an error, offer them again.
// Released counts the records kept earlier that a new certificate let in.
func (in *Intake) Apply(batch Batch) (results []Result, released int, err error) {
	if results, err = in.apply(batch); err != nil {
		return nil, 0, err
	}
	// Whatever its outcome: a withdrawn certificate still brings its key, and a
	// duplicate may be the second attempt after a Retry that failed.
	if slices.ContainsFunc(results, isAboutCertificate) {
		released, err = in.Retry()
	}
	return results, released, err
}

// isUrgent picks what should overtake a backlog: a change that comes alone or
// nearly so, a withdrawal, and a status record.
func (b *Batch) isUrgent(c *candidate) bool {
	const few = 16
	return b.Urgent || len(b.Offers) <= few || c.Form == change.Statement || c.phase == record.Statuses
}

func isAboutCertificate(r Result) bool {
	return record.PhaseOf(r.Version.Name) == record.Certificates
}

func (in *Intake) apply(batch Batch) (results []Result, err error) {
	candidates, err := in.examine(batch.Offers)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(candidates, func(a, b *candidate) int {
		// A statement goes before what it hides.
		return cmp.Or(cmp.Compare(a.phase, b.phase), cmp.Compare(b.Form, a.Form), cmp.Compare(a.version.Name, b.version.Name))
	})
	results = make([]Result, len(candidates))
	err = in.store.Update(func(tx *store.Tx) error {
		verified := false
		for i, c := range candidates {
			if !verified && c.phase > record.Certificates {
				// Only a certificate in this batch, or one that another batch
				// brought meanwhile, leaves anything to do here.
				in.verify(candidates[i:], func(a change.Area) []*fnsl.PublicKey { return in.currentKeys(tx, a) })
				verified = true
			}
			before := tx.Head()
			if results[c.place] = in.judge(tx, c, &batch); batch.isUrgent(c) {
				tx.Prioritize(before)
			}
		}
		in.remember(tx, &batch, results)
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
	return results, in.tellKinds(batch.Offers, results)
}
