package mirror

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

const fileMode = 0o644

// stagingDir exists only while a batch is written. Being inside the mirror, it
// is on the same filesystem, and what a crash leaves is found without listing
// a million files.
const stagingDir = ".fnsrelay-staging"

// SyncEachUpTo is the largest batch that gets an fsync a file. One sync of the
// filesystem is cheaper, but also waits for every other program's writes.
// Tests that fail each step in turn lower it.
var SyncEachUpTo = 512

// traySize is how many staged files share a directory. The kernel makes files
// in one directory one at a time, and searches its entries for each.
const traySize = 64

// A spot is where a file's content waits to be renamed into place.
type spot struct {
	tray *durable.Dir
	name string
}

// stagingArea shares the staging directory among batches that overlap.
type stagingArea struct {
	mu      sync.Mutex
	batches int
	trays   int // handed out since it was made
}

// enter returns the number of the first of some trays. Even after an error,
// leave must follow.
func (a *stagingArea) enter(path string, trays int) (first int, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.batches++; a.trays == 0 && trays > 0 {
		if err := errors.Join(os.RemoveAll(path), os.Mkdir(path, 0o700)); err != nil {
			return 0, err
		}
	}
	a.trays += trays
	return a.trays - trays, nil
}

func (a *stagingArea) leave(path string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.batches--; a.batches == 0 {
		a.trays = 0
		_ = os.RemoveAll(path)
	}
}

// stage puts the content of files on disk, under names that no reader asks for.
// Those that there is no room for get an err.
func (d *directory) stage(files []*file) (tidy func()) {
	staging, trays := d.pathOf(stagingDir), slices.Collect(slices.Chunk(files, traySize))
	first, err := d.staging.enter(staging, len(trays))
	if err == nil {
		err = fillTrays(staging, first, trays, len(files) <= SyncEachUpTo || !durable.CanSyncAll)
	}
	if err != nil {
		fail(files, err)
	}
	return func() {
		for _, files := range trays {
			if tray := files[0].staged.tray; tray != nil {
				tray.Close()
			}
		}
		d.staging.leave(staging)
	}
}

func fillTrays(staging string, first int, trays [][]*file, syncEach bool) error {
	fill := func(write func([]*file)) {
		parallel.Each(len(trays), 2, func(i int) {
			if err := assignSpots(staging, first+i, trays[i]); err != nil {
				fail(trays[i], err)
			} else {
				write(trays[i])
			}
		})
	}
	if syncEach {
		fill(writeAndSync)
		return nil
	}
	return durable.SyncAfter(staging, func() error {
		fill(writeUnsynced)
		return nil
	})
}

func assignSpots(staging string, number int, files []*file) error {
	path := staging // for the first, so that a lone change makes one directory
	if number > 0 {
		path = filepath.Join(staging, "tray"+strconv.Itoa(number))
		if err := os.Mkdir(path, 0o700); err != nil {
			return err
		}
	}
	tray, err := durable.OpenDir(path)
	for i, f := range files {
		f.staged = spot{tray, strconv.Itoa(i)}
	}
	return err
}

func writeUnsynced(files []*file) {
	for _, f := range files {
		f.noteStaged(f.staged.tray.Stage(f.staged.name, f.want, fileMode))
	}
}

// writeAndSync syncs the files all at once, so that the disk flushes for many.
func writeAndSync(files []*file) {
	var finishers []func()
	for _, f := range files {
		draft, err := f.staged.tray.Begin(f.staged.name, f.want, fileMode)
		if f.noteStaged(err); err == nil {
			finishers = append(finishers, func() { f.noteStaged(draft.Finish()) })
		}
	}
	var others sync.WaitGroup
	for i, finish := range finishers {
		if i < len(finishers)-1 {
			others.Go(finish)
		} else {
			finish()
		}
	}
	others.Wait()
}

func (f *file) noteStaged(err error) {
	if f.err = err; err != nil {
		_ = os.Remove(f.staged.tray.Path(f.staged.name)) // a smaller file may fit in its room
	}
}

func fail(files []*file, err error) {
	for _, f := range files {
		f.err = err
	}
}
