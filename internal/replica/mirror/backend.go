package mirror

import (
	"errors"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// A backend holds a mirror's files. It does not decide what is written or in
// which order. Its methods are called with the Mirror's lock held.
//
// A method that takes files sets the err of those that fail. An error from the
// method itself stalls the mirror, and none of the files can be relied on.
type backend interface {
	// locate returns where the backend is now, or why it must not be written to.
	// fs.ErrNotExist means that it has never been seen and may be created.
	locate(last location) (location, error)
	create() error

	// inspect returns what the backend shows of earlier writers.
	inspect() (inspection, error)
	// writeMarker saves a generation marker, if the backend can hold one.
	writeMarker(generationMarker)

	// compareByListing sets the fault of the files that can be judged without
	// reading them, and returns the others.
	compareByListing(files []*file, order fileOrder) (toRead []*file, err error)
	// read fails with fs.ErrNotExist, errNotServed, an outageError, an
	// unreadableError, or another error that concerns this file alone.
	read(change.Name) ([]byte, error)
	list() (listing, error)

	remove(files []*file) error
	// stage prepares files for commit without showing them to readers. If room
	// is short, the earlier files get it.
	stage(files []*file) (cleanUp func())
	// commit shows staged files to readers. When it returns, they and all earlier
	// removals will survive a power cut.
	commit(files []*file) error
}

// fileOrder says how a list of files was chosen.
type fileOrder int

const (
	logOrder  fileOrder = iota // the names may be scattered
	nameOrder                  // the names are a sorted range of the store's index
)

// errNotServed means that a name is taken by something that readers cannot get
// as a record, and that may be replaced. Content may be returned with it.
var errNotServed = errors.New("not served")

// An outageError is a failure of the whole backend. It has no Unwrap method, so
// that a cause such as a missing credentials file is not mistaken for a missing
// record.
type outageError struct{ error }

func isOutage(err error) bool {
	_, ok := errors.AsType[outageError](err)
	return ok
}

// An unreadableError means that the backend works but does not hand out one file,
// which may or may not exist. Writing or removing it may still succeed.
type unreadableError struct{ error }

func (e unreadableError) Unwrap() error { return e.error }

func isUnreadable(err error) bool {
	_, ok := errors.AsType[unreadableError](err)
	return ok
}

// A listing iterates over the names in a backend.
type listing interface {
	// next returns as many entries as cost about the same as reading count files.
	next(count int) (entries []entry, done bool, err error)
	close()
}

type entry struct {
	name  string
	isDir bool
}

// tuning holds the sizes and delays that suit one kind of backend.
type tuning struct {
	// batchFiles is the most files in one batch.
	batchFiles int
	// priorityWrites lets priority entries be written during a large batch. The
	// backend must then allow two batches of different names at once.
	priorityWrites bool
	// judgesByListing says that compareByListing judges some files.
	judgesByListing bool
	// forEach calls do for 0 to n-1, as concurrently as suits the backend.
	forEach func(n int, do func(i int) error) error

	// retryFiles is how many failed writes are retried at a time.
	retryFiles    int
	maxRetryDelay time.Duration

	// scrubFiles is how many files one step of the scrub checks.
	scrubFiles int
	// scrubStepPause is the shortest pause between two steps of the scrub.
	scrubStepPause time.Duration
	// scrubPassPause is the pause between two complete passes.
	scrubPassPause time.Duration
}
