// Package mirror keeps a directory or a bucket equal to what the store serves.
// A reader sees each file whole, a certificate before the records that it vouches
// for, and an update before its status record, also after a power cut.
package mirror

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

const batchBytes = 16 << 20

// backlog is how many entries are worth overtaking.
const backlog = 256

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

	cursor             *store.Bookmark
	stalled, patrolErr atomic.Pointer[error] // of the last Write, and the last step of Patrol
	blocked            sync.Map              // status name → Seq, held back by an update file that the store lacks

	writing sync.Mutex
	place   place  // where the medium was last seen
	patrol  *Check // the background check in progress
	rested  time.Time
	batch   int  // files in the next one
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
	m.log, m.batch = log.With("mirror", m.Path()), max(m.pace.leastBatch, m.pace.batch/2)
	err = st.View(func(tx *store.Tx) error {
		m.newStore = tx.Standing().Filling && !tx.Standing().Stale
		m.place, m.knownHead, m.obstructed = m.recall(tx).Place, tx.Head(), m.obstacles(tx).Len() > 0
		return nil
	})
	if err != nil {
		return nil, err
	}
	m.cursor, err = st.OpenBookmark("cursor of mirror "+m.Path(), m.settings.Takes)
	return m, err
}

func (m *Mirror) chooseMedium() (err error) {
	ctx, cancel := context.WithCancel(context.Background())
	m.medium, m.pace, m.abandon = directory(m.Path()), directoryPace, cancel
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

func (m *Mirror) writeBatch() (progress bool, err error) {
	var files []*file
	var head uint64
	cursor := m.cursor.Cursor()
	err = m.store.View(func(tx *store.Tx) error {
		size := 0
		head, m.caution.Mark = tx.Head(), tx.Standing().Mark
		progress = cursor.Seq < head
		follow := tx.FollowAll
		if m.rushed = !m.rushed && head > cursor.Seq+backlog && tx.HasExpress(cursor); m.rushed {
			follow = tx.FollowExpress // by turns, so that a stream cannot starve the backlog
		}
		cursor = follow(cursor, m.settings.Takes, func(e *store.Entry, taken bool) bool {
			if f := m.fileFor(tx, &e.Version, e.Change, taken); f != nil {
				files, size = append(files, f), size+len(f.want)
			}
			return len(files) < m.batch && size < batchBytes
		})
		return nil
	})
	if err != nil {
		return false, err
	}
	m.leaveWitness(head)
	began := m.now()
	if len(files) > 0 {
		if err := m.bringAbout(files); err != nil {
			return false, err
		}
	}
	if len(files) == m.batch {
		m.batch = m.pace.nextBatch(m.batch, m.now().Sub(began))
	}
	m.cursor.Move(cursor)
	return progress, nil
}

// fileFor returns what a version asks of the mirror, or nil.
func (m *Mirror) fileFor(tx *store.Tx, v *store.Version, c change.Change, taken bool) *file {
	if !taken && (!mayTakeAway(v) || record.KindOf(v.Name) == 0) {
		return nil
	}
	f := &file{Version: *v, notOurs: !taken, fromMail: !c.Trail.From.IsZero()}
	switch {
	case v.Form == change.Statement:
		// With a record held, that record's own entry says what to do. Outside the
		// filter it may not: the file can be an earlier one, withdrawn without it.
		if _, held := tx.Record(v.Name); held && taken {
			return nil
		}
	case v.Withdrawn:
	case m.awaitsUpdate(tx, v):
		f.heldBack = true
	default:
		f.want = bytes.Clone(c.Body)
	}
	return f
}

// mayTakeAway is true of a restoration too, which hides all earlier records.
func mayTakeAway(v *store.Version) bool { return v.Withdrawn || v.Form == change.Statement }

// latest returns what the store asks of a name now. Its Seq is zero if nothing.
func (m *Mirror) latest(tx *store.Tx, name change.Name) *file {
	v, held := tx.Record(name)
	if !held {
		v, held = tx.Statement(name, tx.StatementKey(name.Area()))
	}
	if held {
		if f := m.fileFor(tx, &v, tx.Change(&v), m.settings.Takes(name.Area())); f != nil {
			return f
		}
	}
	return &file{Version: store.Version{Name: name}}
}

// Has reports whether the mirror reflects v, or has no use for it.
func (m *Mirror) Has(tx *store.Tx, v *store.Version) bool {
	if !m.settings.Takes(v.Name.Area()) {
		return true
	}
	return tx.Passed(m.cursor.Cursor(), v) && !m.holdsBack(tx, v) && m.stall() == nil &&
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
