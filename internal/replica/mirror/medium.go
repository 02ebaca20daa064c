package mirror

import (
	"errors"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// A medium holds a mirror's files. It decides nothing: what is written, and in
// which order, is the Mirror's business, under whose lock it is called.
//
// A method that takes files sets the err of those that fail. An error from the
// method itself stalls the mirror, and none of the files can be relied on.
type medium interface {
	// find returns where the medium is now, or why it must not be written to.
	// fs.ErrNotExist says that it has never been seen and may be created.
	find(last place) (place, error)
	create() error
	testify() (testimony, error)
	leaveWitness(witness)

	// sift settles what can be told without reading a file, and returns the
	// other files. byName says that they are a run of the store's index.
	sift(files []*file, byName bool) (rest []*file, err error)
	// read fails with fs.ErrNotExist, errNotServed, an outage, or an error that
	// concerns this file alone.
	read(change.Name) ([]byte, error)
	list() (listing, error)

	remove(files []*file) error
	// stage does what it can ahead of land, for the first files first.
	stage(files []*file) (tidy func())
	// land shows the files to readers. When it returns, they and all earlier
	// removals will outlast a power cut.
	land(files []*file) error
}

// errNotServed says that a name is taken by something that no reader gets as a
// record, and that may be replaced. It may come with the content.
var errNotServed = errors.New("not served")

// An outage is an error of the whole medium.
// It hides its cause, in which a missing file would not be the medium.
type outage struct{ error }

func isOutage(err error) bool {
	_, is := errors.AsType[outage](err)
	return is
}

// A listing goes through the names in a medium.
type listing interface {
	next(count int) (entries []entry, done bool, err error)
	close()
}

type entry struct {
	name     string
	isFolder bool
}

// pace suits the work to what it costs in a medium.
type pace struct {
	batch int // files
	// overlaps says that two batches of different names may be written at once.
	overlaps bool
	// each runs a loop that waits for the medium.
	each func(n int, do func(i int) error) error

	retryCount int // obstacles tried at a time
	maxRetry   time.Duration

	patrolStep                        int // files
	minPatrolRest, restBetweenPatrols time.Duration
}
