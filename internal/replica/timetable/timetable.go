// Package timetable owns timed records: records that are distributed in advance,
// wrapped with the time at which they are to be served (FNSL section 9). Each
// node publishes them by its own clock, whether or not a link is up, unless it has
// reason to think that it has missed a cancellation.
//
// A timed record is stored and replicated like any other change. A [Timetable]
// keeps an index of those that are waiting, and offers the record inside to the
// intake when its time comes.
package timetable

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Timetable is a node's schedule of timed records. It is safe for concurrent use.
type Timetable struct {
	trust  *record.Trust
	store  *store.Store
	intake *intake.Intake
	now    func() time.Time
	mail   Mail          // nil until SetMail
	wake   chan struct{} // tells Run that the schedule has changed

	// refreshMu is held from reading the store until waiting is updated. Without
	// it, an older snapshot could be applied after a newer one, and leave a slot
	// that stays due for ever.
	refreshMu sync.Mutex

	mu      sync.Mutex
	waiting map[change.Name]slot // by the name of the record inside
	resumed time.Time            // as in Due
}

// slot is a timed record that has yet to be published here.
type slot struct {
	serial  uint64
	at      time.Time
	arrived time.Time
	inner   store.Version // of the record inside, without its key
	threat  threat        // what may keep the record from being served at its time
}

// isLate reports whether the timed record reached this node only after its time.
func (s slot) isLate() bool { return s.arrived.After(s.at) }

// New loads the timed records that are waiting in the store, and registers the
// timetable with the intake as the handler of timed records.
func New(trust *record.Trust, st *store.Store, in *intake.Intake, now func() time.Time) (*Timetable, error) {
	t := &Timetable{
		trust:   trust,
		store:   st,
		intake:  in,
		now:     now,
		wake:    make(chan struct{}, 1),
		waiting: map[change.Name]slot{},
	}
	in.Register(change.Timed, t)
	in.Postpone(t.postponeUntil)
	in.OnRecord(t.onRecord)
	if err := st.Update(t.findOrphans); err != nil {
		return nil, err
	}
	err := st.View(func(tx *store.Tx) error {
		for v := range timedVersions(tx) {
			t.updateSlot(tx, v)
		}
		return nil
	})
	return t, err
}

// Verify checks the publisher's signature and the grammar of the record inside.
// That record's own signature is checked only at its time, because its key may
// be in a certificate that is due then too.
func (t *Timetable) Verify(body []byte) (store.Version, error) {
	timed, err := publisher.ParseTimed(body)
	if err != nil {
		return store.Version{}, err
	}
	v := versionOf(&timed, body)
	network := timed.Name.Network()
	if !t.trust.Lists(network, timed.Signer) {
		return v, fmt.Errorf("it is sent ahead under a key that is not in publisher_keys of network %q", network)
	}
	if isCancellation(&timed) {
		return v, nil
	}
	inner, err := fnsl.Parse(timed.Record)
	if err != nil || inner.Name != timed.Name {
		return v, errors.Join(errors.New("it does not hold the record that it names"), err)
	}
	return v, nil
}

// Stored updates the schedule once the intake has logged a timed record.
func (t *Timetable) Stored(c change.Change) error {
	timed, err := publisher.ParseTimed(c.Body)
	if err != nil {
		return err
	}
	t.refreshMu.Lock()
	defer t.refreshMu.Unlock()
	err = t.store.View(func(tx *store.Tx) error {
		if v, found := timedVersion(tx, change.Name(timed.Name)); found {
			t.updateSlot(tx, &v)
		}
		return nil
	})
	select {
	case t.wake <- struct{}{}:
	default:
	}
	return err
}

// updateSlot adds, replaces or removes the slot for a timed record.
func (t *Timetable) updateSlot(tx *store.Tx, v *store.Version) {
	name, _ := v.Name.Untimed()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting[name].serial > serialOf(v) {
		return
	}
	delete(t.waiting, name)
	if !IsWaiting(tx, v) {
		return
	}
	inner, err := fnsl.Parse(innerRecord(tx, v))
	if err != nil {
		return
	}
	entry, _ := tx.Log.Entry(v.Seq)
	s := slot{
		serial:  serialOf(v),
		at:      TimeOf(v),
		arrived: entry.Stored,
		inner:   record.VersionOf(inner, fnsl.KeyID{}),
	}
	if held, found := tx.Index.Record(name); found {
		s.threat = s.threatFrom(&held)
	}
	t.waiting[name] = s
}

// postponeUntil returns the time until which the intake must hold back an
// ordinary record, because the same record is waiting here for that time. It
// keeps a node whose clock is fast from making all the others publish early.
// The zero time means that the record need not wait.
func (t *Timetable) postponeUntil(tx *store.Tx, v *store.Version) time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, waits := t.waiting[v.Name]
	if !waits || s.inner.Digest != v.Digest || !t.now().Before(s.at) {
		return time.Time{}
	}
	// A slot is removed only after the commit that cancels it, so ask the store too.
	timed, _ := timedVersion(tx, v.Name)
	if timed.Withdrawn {
		return time.Time{}
	}
	// A stolen key must not be able to hold a record back once it is removed.
	if isOrphan(tx, &timed) {
		return time.Time{}
	}
	return s.at
}

// Waits reports whether a timed record of that name is waiting.
func (t *Timetable) Waits(name fnsl.Name) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, waits := t.waiting[change.Name(name)]
	return waits
}

// Next returns how many records are waiting, and which is due first and when.
func (t *Timetable) Next() (count int, first change.Name, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, s := range t.waiting {
		order := cmp.Or(s.at.Compare(at), cmp.Compare(name, first))
		if first == "" || order < 0 {
			first = name
			at = s.at
		}
	}
	return len(t.waiting), first, at
}
