// Package mirror keeps a directory or a bucket equal to what the store serves.
// A reader sees each file whole, a certificate before the records that it vouches
// for, and an update before its status record, also after a power cut.
package mirror

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// Settings describes a mirror.
type Settings struct {
	Path   string       // of a directory
	Bucket *s3.Location // or else
	Takes  store.Filter
}

// Mirror is one directory or bucket. It is safe for concurrent use.
type Mirror struct {
	settings Settings
	medium   medium
	pace     pace
	abandon  func()
	store    *store.Store
	intake   *intake.Intake
	log      *slog.Logger
	now      func() time.Time

	cursor             *store.SavedCursor
	stalled, patrolErr atomic.Pointer[error] // of the last Write, and the last step of Patrol
	blocked            sync.Map              // status name → Seq, held back by an update file that the store lacks

	writing sync.Mutex
	place   place  // where the medium was last seen
	patrol  *Check // the background check in progress
	rested  time.Time
	rushed  bool // the last batch was of the express lane

	caution   caution
	witnessed bool    // the medium's witness has been heard
	witness   witness // the one left last
	newStore  bool    // it had yet to fill for the first time when the Mirror was made
	knownHead uint64  // a witness beyond this is not ours

	obstructed bool // the pool of obstacles may hold something
	retried    time.Time
	retryPause time.Duration
	retryAfter []byte
}

// memory is what the store keeps of a mirror besides its cursor.
type memory struct {
	Place     place     `json:"place"`
	LastCheck time.Time `json:"last_check"`
	Unknown   int       `json:"unknown"`
	Ahead     int       `json:"ahead"`
	// Cautious is set while the cursor passes over what a stale store asks.
	Cautious bool `json:"cautious,omitempty"`
	// FoundEmpty is the filling store that found nothing here to be careful of.
	FoundEmpty string `json:"found_empty,omitempty"`
	// Heard is the witness of a loss that the store has been marked for.
	Heard string `json:"heard,omitempty"`
}

// New returns a Mirror that goes on from where its last one stopped.
func New(settings Settings, st *store.Store, in *intake.Intake, log *slog.Logger, now func() time.Time) (*Mirror, error) {
	m := &Mirror{settings: settings, store: st, intake: in, now: now}
	err := m.chooseMedium()
	if err != nil {
		return nil, err
	}
	m.log = log.With("mirror", m.Path())
	err = st.View(func(tx *store.Tx) error {
		m.newStore = tx.Generation().Bootstrapping && !tx.Generation().Stale
		m.place, m.knownHead, m.obstructed = m.recall(tx).Place, tx.Log.Head(), m.obstacles(tx).Len() > 0
		return nil
	})
	if err != nil {
		return nil, err
	}
	m.cursor, err = st.OpenCursor("cursor of mirror "+m.Path(), m.settings.Takes)
	return m, err
}

func (m *Mirror) chooseMedium() (err error) {
	ctx, cancel := context.WithCancel(context.Background())
	m.medium, m.pace, m.abandon = &directory{path: m.Path()}, directoryPace, cancel
	if location := m.settings.Bucket; location != nil {
		m.settings.Path, m.pace = location.String(), bucketPace
		m.medium, err = newBucket(ctx, *location, m.now)
	}
	return err
}

// Abandon ends the wait for a bucket, now and from now on, so that the node can stop.
func (m *Mirror) Abandon() { m.abandon() }

func (m *Mirror) key() string { return "mirror " + m.Path() }

func (m *Mirror) recall(tx *store.Tx) memory { return store.Load[memory](tx, m.key()) }

func (m *Mirror) remember(amend func(*memory)) error {
	return m.store.Update(func(tx *store.Tx) error {
		remembered := m.recall(tx)
		amend(&remembered)
		store.Save(tx, m.key(), remembered)
		return nil
	})
}

// Path returns the directory, or the bucket's URL.
func (m *Mirror) Path() string { return m.settings.Path }

// Flush saves the cursor. Without it a restart looks at some files again.
func (m *Mirror) Flush() error { return m.cursor.Flush() }

// Write brings one batch of the log into the mirror or, with none left,
// tries again what could not be written. It reports whether it got anywhere, in
// which case there may be more to do.
func (m *Mirror) Write() (progress bool, err error) {
	m.writing.Lock()
	defer m.writing.Unlock()
	defer func() { m.stalled.Store(&err) }()
	if err := m.prepare(); err != nil {
		m.rested = time.Time{} // it may come back other than it went
		return false, err
	}
	if progress, err = m.writeBatch(); progress || err != nil {
		return progress, err
	}
	return m.retryObstacles()
}

// Has reports whether the mirror reflects v, or has no use for it.
func (m *Mirror) Has(tx *store.Tx, v *store.Version) bool {
	if !m.settings.Takes(v.Name.Area()) {
		return true
	}
	return tx.Cursors.Passed(m.cursor.Cursor(), v) && !m.holdsBack(tx, v) && m.stall() == nil &&
		!m.recall(tx).Cautious && m.obstacles(tx).Get([]byte(v.Name)) == nil
}

func (m *Mirror) stall() error {
	for _, err := range []*error{m.stalled.Load(), m.patrolErr.Load()} {
		if err != nil && *err != nil {
			return *err
		}
	}
	return nil
}

// CatchUp writes all that is in the log now, or says what it cannot.
func (m *Mirror) CatchUp(ctx context.Context) error {
	m.writing.Lock()
	m.retried = time.Time{}
	m.writing.Unlock()
	if err := m.cursor.CatchUp(ctx, m.Write); err != nil {
		return err
	}
	return m.store.View(func(tx *store.Tx) error {
		if count, few, _ := m.obstruction(tx); count > 0 {
			return fmt.Errorf("%w %s (%d in all)", ErrBlocked, few[0], count)
		}
		return nil
	})
}
