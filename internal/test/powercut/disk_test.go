package powercut

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

type fault string

const (
	errorLost fault = "an error, with the write lost"
	errorKept fault = "an error, with the write kept"
	diskFull  fault = "a full disk"

	cutKeepingNothing fault = "a power cut"
	cutKeepingNames   fault = "a power cut that keeps unsynced names"
	// A filesystem may write a directory's changes in any order.
	cutKeepingLastName fault = "a power cut that keeps only the last unsynced name"
)

var faults = []fault{errorLost, errorKept, diskFull, cutKeepingNothing, cutKeepingNames, cutKeepingLastName}

var errPowerCut = errors.New("the power is off")

// A plan is the one thing that goes wrong in a trial.
type plan struct {
	fault fault
	step  int // counted from 1
	// ignoredSync is a kind of sync that the disk reports as done, and ignores.
	ignoredSync durable.Op
}

// A disk stands between a node and a persistedTree, and carries out a plan.
type disk struct {
	mu        sync.Mutex
	persisted *persistedTree
	plan      plan

	armed      bool
	steps      int    // since it was armed
	failedStep string // the step that was failed
	full, off  bool
	lastNamed  string // the path of the last rename or removal
	readOnly   string // a directory in which no subdirectory can be made

	beforeSyncAll func() // may take steps of its own
	dirSyncs      atomic.Int64
}

// disks holds every disk in use, by its root: an Interceptor is process-wide.
var disks sync.Map

func newDisk(root string, p plan) *disk {
	d := &disk{persisted: newPersistedTree(root), plan: p}
	disks.Store(root, d)
	return d
}

func (d *disk) close() {
	disks.Delete(d.persisted.root)
	d.persisted.close()
}

func intercept(op durable.Op, path string, run func() error) error {
	if op == durable.OpSyncFile || op == durable.OpSyncDir || op == durable.OpSyncAll {
		// Only the model's sync counts. The real one would fail for a path that is gone.
		run = func() error { return unix.Access(path, unix.F_OK) }
	}
	for root, d := range disks.Range {
		if strings.HasPrefix(path+"/", root.(string)+"/") {
			return d.(*disk).step(op, path, run)
		}
	}
	return run()
}

func (d *disk) step(op durable.Op, path string, run func() error) error {
	if op == durable.OpSyncAll && d.beforeSyncAll != nil {
		d.beforeSyncAll()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.off:
		return errPowerCut
	case d.full && (op == durable.OpWrite || op == durable.OpCommit):
		return syscall.ENOSPC
	case op == durable.OpSyncDir && path == d.readOnly:
		return syscall.EROFS // This is the only step of making a directory.
	case d.armed:
		d.steps++
		if d.steps == d.plan.step {
			d.failedStep = fmt.Sprintf("%s %s", op, strings.TrimPrefix(path, d.persisted.root))
			return d.injectFault(op, path, run)
		}
	}
	return d.perform(op, path, run)
}

func (d *disk) perform(op durable.Op, path string, run func() error) error {
	if op == durable.OpSyncDir {
		defer d.dirSyncs.Add(1)
	}
	if err := run(); err != nil || op == d.plan.ignoredSync {
		return err
	}
	switch op {
	case durable.OpSyncFile:
		d.persisted.syncFile(path)
	case durable.OpSyncDir:
		d.persisted.syncDir(path)
	case durable.OpSyncAll:
		d.persisted.syncAll()
	case durable.OpCommit:
		d.persisted.at(path).committed = true
	case durable.OpRename, durable.OpRemove:
		d.lastNamed = path
	}
	return nil
}

func (d *disk) injectFault(op durable.Op, path string, run func() error) error {
	switch d.plan.fault {
	case errorLost:
		if op == durable.OpSyncFile {
			d.persisted.at(path).syncFailed = true
		}
		return syscall.EIO
	case errorKept:
		_ = d.perform(op, path, run) // the caller hears of a worse error
		return syscall.EIO
	case diskFull:
		d.full = true
		if op == durable.OpWrite {
			writeHalf(path, run)
		}
		return syscall.ENOSPC
	case cutKeepingNames:
		d.persisted.syncAllDirs()
	case cutKeepingLastName:
		if d.lastNamed != "" {
			d.persisted.syncEntry(d.lastNamed)
		}
	}
	d.off = true
	return errPowerCut
}

func writeHalf(path string, write func() error) {
	before := must(os.Stat(path)).Size()
	check(write())
	check(os.Truncate(path, (before+must(os.Stat(path)).Size())/2))
}

func (d *disk) hasFailed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.failedStep != ""
}

// powerCycle forgets all that is unsynced. Nothing may have the files open.
func (d *disk) powerCycle() {
	d.persisted.dropUnsynced()
	d.off = false
}
