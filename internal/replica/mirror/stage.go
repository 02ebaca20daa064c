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

// stagingDir exists only while a batch is written. It is inside the mirror, so
// that it is on the same filesystem. It has a fixed name, so that what a crash
// leaves behind is found without listing a million files.
const stagingDir = ".fnsrelay-staging"

// SyncEachUpTo is the largest batch in which each file gets its own fsync. A
// larger batch gets one sync of the filesystem, which is cheaper but also waits
// for every other program's writes. Tests that fail each step in turn lower it.
var SyncEachUpTo = 512

// shardSize is how many staged files share a directory. Staging is split into
// such shards because the kernel creates the files of one directory one at a
// time, and searches the directory's entries for each.
const shardSize = 64

// A stagedFile is where a file's content waits to be renamed into place.
type stagedFile struct {
	dir  *durable.Dir
	name string
}

// stagingArea shares the staging directory among concurrent batches.
type stagingArea struct {
	mu      sync.Mutex
	batches int // the batches that are using the directory
	shards  int // the shard numbers handed out since it was created
}

// acquire reserves count shard numbers and returns the first. It creates the
// staging directory if need be. The caller must call release, even after an error.
func (a *stagingArea) acquire(path string, count int) (first int, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.batches++
	if a.shards == 0 && count > 0 {
		removeErr := os.RemoveAll(path) // A crash may have left it behind.
		mkdirErr := os.Mkdir(path, 0o700)
		if err := errors.Join(removeErr, mkdirErr); err != nil {
			return 0, err
		}
	}
	first = a.shards
	a.shards += count
	return first, nil
}

// release removes the staging directory once the last batch is done with it.
func (a *stagingArea) release(path string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.batches--
	if a.batches == 0 {
		a.shards = 0
		_ = os.RemoveAll(path)
	}
}

// stage writes the content of files durably, under names that no reader asks
// for. A file for which there is no room gets an err.
func (d *directory) stage(files []*file) (cleanUp func()) {
	staging := d.pathOf(stagingDir)
	shards := slices.Collect(slices.Chunk(files, shardSize))
	first, err := d.staging.acquire(staging, len(shards))
	switch {
	case err != nil:
		// It is passed on to every file below.
	case len(files) <= SyncEachUpTo || !durable.CanSyncAll:
		writeShards(staging, first, shards, writeAndSync)
	default:
		err = durable.SyncAfter(staging, func() error {
			writeShards(staging, first, shards, writeUnsynced)
			return nil
		})
	}
	if err != nil {
		failAll(files, err)
	}
	return func() {
		for _, shard := range shards {
			if dir := shard[0].staged.dir; dir != nil {
				dir.Close()
			}
		}
		d.staging.release(staging)
	}
}

// writeShards opens and writes the shards in parallel, numbering them from first.
func writeShards(staging string, first int, shards [][]*file, write func([]*file)) {
	const shardsPerWorker = 2
	parallel.Each(len(shards), shardsPerWorker, func(i int) {
		if err := openShard(staging, first+i, shards[i]); err != nil {
			failAll(shards[i], err)
			return
		}
		write(shards[i])
	})
}

// openShard creates a shard's directory and gives each file a name in it. Shard
// zero is the staging directory itself, so that a single change needs one mkdir.
func openShard(staging string, number int, files []*file) error {
	path := staging
	if number > 0 {
		path = filepath.Join(staging, "shard"+strconv.Itoa(number))
		if err := os.Mkdir(path, 0o700); err != nil {
			return err
		}
	}
	dir, err := durable.OpenDir(path)
	for i, f := range files {
		f.staged = stagedFile{dir: dir, name: strconv.Itoa(i)}
	}
	return err
}

func writeUnsynced(files []*file) {
	for _, f := range files {
		err := f.staged.dir.Stage(f.staged.name, f.want, fileMode)
		f.setStageResult(err)
	}
}

// writeAndSync writes the files one by one and then syncs them concurrently, so
// that one flush of the disk covers many.
func writeAndSync(files []*file) {
	var finishers []func()
	for _, f := range files {
		draft, err := f.staged.dir.Begin(f.staged.name, f.want, fileMode)
		f.setStageResult(err)
		if err == nil {
			finishers = append(finishers, func() { f.setStageResult(draft.Finish()) })
		}
	}
	// The last sync runs on this goroutine, so that a single change starts none.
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

// setStageResult records how staging went. After a failure it removes the partial
// file, since a smaller one may fit in its room.
func (f *file) setStageResult(err error) {
	f.err = err
	if err != nil {
		_ = os.Remove(f.staged.dir.Path(f.staged.name))
	}
}
