// Package timetable holds records that were sent ahead, and publishes each at
// its time by this node's own clock, whether or not a link is up (FNSL 9).
package timetable

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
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

// Timetable is safe for concurrent use.
type Timetable struct {
	trust  *record.Trust
	store  *store.Store
	intake *intake.Intake
	now    func() time.Time
	woken  chan struct{}

	// noting keeps an older snapshot from being noted after a newer, which
	// would leave a slot that is due for ever.
	noting sync.Mutex

	mu      sync.Mutex
	waiting map[change.Name]slot // by the record's name
}

// slot is a record that has yet to be published here.
type slot struct {
	serial uint64
	at     time.Time
	digest [sha256.Size]byte // of its signed bytes
}

// published holds, by the record's name, the serial that has had its turn.
func published(tx *store.Tx) *store.Table { return tx.Table("timed records published") }

// New finds what waits in the store, and has the intake take timed records.
func New(trust *record.Trust, st *store.Store, in *intake.Intake, now func() time.Time) (*Timetable, error) {
	t := &Timetable{trust: trust, store: st, intake: in, now: now, woken: make(chan struct{}, 1), waiting: map[change.Name]slot{}}
	in.Register(change.Timed, t)
	in.Postpone(t.isEarly)
	return t, st.View(func(tx *store.Tx) error {
		for _, a := range tx.Index.Areas() {
			if _, isDue := a.Untimed(); isDue {
				for v := range tx.Index.Versions(a) {
					t.note(tx, v)
				}
			}
		}
		return nil
	})
}

// versionOf ranks by the serial. The time follows it, so that no reader of the
// index needs the body.
func versionOf(timed *publisher.Timed, body []byte) store.Version {
	v := store.Version{Form: change.Timed, Name: change.TimedName(change.Name(timed.Name)), Digest: sha256.Sum256(body), Withdrawn: len(timed.Record) == 0}
	binary.BigEndian.PutUint64(v.Serial[:], timed.Serial)
	binary.BigEndian.PutUint64(v.Serial[8:], uint64(timed.At.Unix()))
	return v
}

func serialOf(v *store.Version) uint64 { return binary.BigEndian.Uint64(v.Serial[:]) }

// TimeOf returns when a timed record is due.
func TimeOf(v *store.Version) time.Time {
	return time.Unix(int64(binary.BigEndian.Uint64(v.Serial[8:])), 0).UTC()
}

// Verify checks the publisher's signature and the record's grammar. The record's
// own signature is checked at its time, since its key may be due then too.
func (t *Timetable) Verify(body []byte) (store.Version, error) {
	timed, err := publisher.ParseTimed(body)
	if err != nil {
		return store.Version{}, err
	}
	v := versionOf(&timed, body)
	if network := timed.Name.Network(); !t.trust.Lists(network, timed.Signer) {
		return v, fmt.Errorf("it is sent ahead under a key that is not in publisher_keys of network %q", network)
	}
	if len(timed.Record) > 0 {
		if r, err := fnsl.Parse(timed.Record); err != nil || r.Name != timed.Name {
			return v, errors.Join(errors.New("it does not hold the record that it names"), err)
		}
	}
	return v, nil
}

// Stored notes a timed record that is in the log.
func (t *Timetable) Stored(c change.Change) error {
	timed, err := publisher.ParseTimed(c.Body)
	if err != nil {
		return err
	}
	t.noting.Lock()
	defer t.noting.Unlock()
	err = t.store.View(func(tx *store.Tx) error {
		if v, held := tx.Index.Record(change.TimedName(change.Name(timed.Name))); held {
			t.note(tx, &v)
		}
		return nil
	})
	select {
	case t.woken <- struct{}{}:
	default:
	}
	return err
}

func (t *Timetable) note(tx *store.Tx, v *store.Version) {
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
	if r, err := fnsl.Parse(recordIn(tx, v)); err == nil {
		t.waiting[name] = slot{serialOf(v), TimeOf(v), r.Digest}
	}
}

// IsWaiting reports whether a timed record is neither cancelled nor published.
func IsWaiting(tx *store.Tx, v *store.Version) bool {
	name, _ := v.Name.Untimed()
	return !v.Withdrawn && !bytes.Equal(published(tx).Get([]byte(name)), v.Serial[:])
}

func recordIn(tx *store.Tx, v *store.Version) []byte {
	timed, _ := publisher.ParseTimed(tx.Log.Change(v).Body) // it was verified on its way in
	return bytes.Clone(timed.Record)
}

// isEarly keeps a node whose clock is fast from setting off all the others.
func (t *Timetable) isEarly(tx *store.Tx, v *store.Version) (until time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, waits := t.waiting[v.Name]
	if !waits || s.digest != v.Digest || !t.now().Before(s.at) {
		return time.Time{}
	}
	if held, _ := tx.Index.Record(change.TimedName(v.Name)); held.Withdrawn {
		return time.Time{} // the slot is noted only after the commit that cancels it
	}
	return s.at
}

// Next returns how many records wait, and the first of them to be due.
func (t *Timetable) Next() (count int, first change.Name, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, s := range t.waiting {
		if first == "" || s.at.Before(at) || s.at.Equal(at) && name < first {
			first, at = name, s.at
		}
	}
	return len(t.waiting), first, at
}
