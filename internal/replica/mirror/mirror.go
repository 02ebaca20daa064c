// Package mirror keeps a directory or an S3 bucket equal to the records that the
// store serves. A reader sees each file whole, a certificate before the records
// that it vouches for, and an update before its status record. That also holds
// after a power cut.
//
// A [Mirror] follows the store's log in batches. Its writer compares each batch
// with the backend (the directory or bucket) and repairs what differs. A [Check]
// does the same for every record, either for "fnsrelay verify" or as the
// background scrub.
package mirror

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// Settings describes a mirror.
type Settings struct {
	Path   string       // the directory; ignored if Bucket is set
	Bucket *s3.Location // nil for a directory
	Name   string       // for a bucket; its URL if empty
	Takes  store.Filter // the areas that belong in the mirror
	Limits s3.Limits    // for a bucket; only tests need other than the defaults
}

// Mirror is one directory or bucket. It is safe for concurrent use.
type Mirror struct {
	path   string
	takes  store.Filter
	store  *store.Store
	cursor *store.SavedCursor
	saved  stateStore
	log    *slog.Logger
	now    func() time.Time
	cancel context.CancelFunc // ends the requests to a bucket

	// These are the results of the last Write and the last Scrub. They are read
	// without mu, whose holder may be waiting for a backend that hangs.
	writeErr atomic.Pointer[error]
	scrubErr atomic.Pointer[error]

	// mu is held while the backend is in use, and guards the fields below.
	mu              sync.Mutex
	backend         backend
	tuning          tuning
	location        location // where the backend was last seen
	writer          *writer
	safeMode        *safeMode
	failed          *failedWrites
	scrubber        scrubber
	batchFiles      int  // the most files in the next batch
	lastWasPriority bool // the last batch held only priority entries
}

// New returns a Mirror that resumes where the last one for the same path stopped.
func New(settings Settings, st *store.Store, in *intake.Intake, log *slog.Logger, now func() time.Time) (*Mirror, error) {
	m := &Mirror{takes: settings.Takes, store: st, now: now}
	m.openBackend(settings)
	m.batchFiles = m.tuning.batchFiles
	m.log = log.With("mirror", m.path)
	m.saved = stateStore{store: st, key: "mirror " + m.path}
	cursor, err := st.OpenCursor("cursor of mirror "+m.path, m.takes)
	if err != nil {
		return nil, err
	}
	m.cursor = cursor
	m.safeMode = &safeMode{
		store:   st,
		saved:   m.saved,
		cursor:  m.cursor,
		backend: m.backend,
		log:     m.log,
	}
	m.failed = &failedWrites{
		store:     st,
		tableName: m.saved.key + "\x00obstacles",
		tuning:    m.tuning,
	}
	m.writer = &writer{
		takes:    m.takes,
		store:    st,
		intake:   in,
		backend:  m.backend,
		tuning:   m.tuning,
		safeMode: m.safeMode,
		failed:   m.failed,
	}
	err = st.View(func(tx *store.Tx) error {
		m.location = m.saved.load(tx).Location
		m.safeMode.init(tx)
		m.failed.init(tx)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return m, nil
}

func (m *Mirror) openBackend(settings Settings) {
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	if settings.Bucket == nil {
		m.path = settings.Path
		m.tuning = directoryTuning
		m.backend = &directory{path: m.path}
		return
	}
	m.path = cmp.Or(settings.Name, settings.Bucket.String())
	m.tuning = bucketTuning
	m.backend = newBucket(ctx, *settings.Bucket, settings.Limits, m.now)
}

// Abandon cancels all present and future requests to a bucket, so that the node
// can stop without waiting for them.
func (m *Mirror) Abandon() { m.cancel() }

// Path returns the directory, or the bucket's name.
func (m *Mirror) Path() string { return m.path }

// Flush saves the cursor. Without it, a restart compares some files again.
func (m *Mirror) Flush() error { return m.cursor.Flush() }

// Write brings one batch of the log into the mirror. If the log has nothing new,
// it retries failed writes instead. It reports whether it made progress, in
// which case there may be more to do.
func (m *Mirror) Write() (progress bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer func() { m.writeErr.Store(&err) }()
	if err := m.prepare(); err != nil {
		// The backend may come back with other content, so scrub it without delay.
		m.scrubber.next = time.Time{}
		return false, err
	}
	progress, err = m.writeBatch()
	if progress || err != nil {
		return progress, err
	}
	return m.failed.retry(m.writer, m.now)
}

// CatchUp writes everything that is in the log now. If only some names could
// not be written, the error wraps ErrBlocked.
func (m *Mirror) CatchUp(ctx context.Context) error {
	m.mu.Lock()
	m.failed.skipDelay()
	m.mu.Unlock()
	if err := m.cursor.CatchUp(ctx, m.Write); err != nil {
		return err
	}
	failed, err := store.Read(m.store, m.failed.summarize)
	if err != nil {
		return err
	}
	if failed.count > 0 {
		return fmt.Errorf("%w %s (%d in all)", ErrBlocked, failed.examples[0], failed.count)
	}
	return nil
}

// CheckGeneration marks the store as stale if the backend shows that the store
// was wiped or restored. Write does the same; this is for callers that must
// know before the first Write.
func (m *Mirror) CheckGeneration() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.prepare()
}

// prepare finds the backend and decides whether safe mode applies. It must
// succeed before anything is written.
func (m *Mirror) prepare() error {
	if err := m.locate(); err != nil {
		return err
	}
	return m.safeMode.refresh()
}

// Has reports whether the mirror reflects v, or does not take v's area. It goes
// by the cursor and does not look at the file.
func (m *Mirror) Has(tx *store.Tx, v *store.Version) bool {
	if !m.takes(v.Name.Area()) {
		return true
	}
	if !tx.Cursors.Passed(m.cursor.Cursor(), v) || m.writer.holdsBack(tx, v) {
		return false
	}
	if m.stallError() != nil || m.saved.load(tx).SafeMode {
		return false
	}
	return !m.failed.contains(tx, v.Name)
}

// Serves compares the file of one name with the store, repairs it if that is
// allowed, and reports whether it then reflects the store. Unlike Has, it must
// be called outside any transaction, and it waits for a batch in progress.
func (m *Mirror) Serves(name change.Name) (bool, error) {
	if !m.takes(name.Area()) {
		return true, nil
	}
	// Whatever stalls the mirror may also hang, and would hang the caller.
	if err := m.stallError(); err != nil {
		return false, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.prepare(); err != nil {
		return false, err
	}
	f, err := m.writer.compareLatest(name)
	if err != nil {
		return false, err
	}
	if err := m.writer.repair([]*file{f}); err != nil {
		return false, err
	}
	if f.err != nil || f.heldBack {
		return false, nil
	}
	wasRepaired := f.needsRepair()
	return f.fault == "" || wasRepaired, nil
}

// stallError returns the error that stopped the last Write or Scrub, if any.
func (m *Mirror) stallError() error {
	for _, err := range []*error{m.writeErr.Load(), m.scrubErr.Load()} {
		if err != nil && *err != nil {
			return *err
		}
	}
	return nil
}
