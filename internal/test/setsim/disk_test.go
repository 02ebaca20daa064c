package setsim

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

const (
	imageSize = 100_000
	dumpSize  = 600_000
	// ampleSize is what a disk without a limit says it has, and has free.
	ampleSize = 2 << 20
)

// A disk models the filesystem that holds a host's sets and its mirror. The store
// and the spool lie outside it; the end-to-end tests put those on real disks too.
type disk struct {
	sets, mirror, trees string

	size          int64 // 0 for no limit
	filler        int64 // what other programs take
	refusesSwitch bool  // the mirror's link cannot be replaced
}

// disks has the disk of each running host, by the host's directory.
var disks sync.Map

func (h *host) attachDisk() {
	home := filepath.Dir(h.mirror())
	h.disk = &disk{
		sets:   h.config.InState("sets"),
		mirror: h.mirror(),
		trees:  filepath.Join(home, ".www.trees"),
	}
	disks.Store(home, h.disk)
	h.t.Cleanup(func() { disks.Delete(home) })
}

// diskOf returns the disk of the host in whose directory a path lies, or nil.
func diskOf(path string) *disk {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if d, found := disks.Load(path); found {
			return d.(*disk)
		}
	}
	return nil
}

// bytesIn adds up the files below a directory, and counts hard links once.
func bytesIn(dir string) (total int64) {
	counted := map[uint64]bool{}
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return nil //nolint:nilerr // What has gone meanwhile takes no room.
		}
		if info, err := entry.Info(); err == nil {
			inode := info.Sys().(*syscall.Stat_t).Ino
			if !counted[inode] {
				total += info.Size()
			}
			counted[inode] = true
		}
		return nil
	})
	return total
}

// free is negative if the disk holds more than its size.
func (d *disk) free() int64 { return d.size - d.filler - d.used() }

// used counts a mirror in place too. The walk does not follow a linked one.
func (d *disk) used() int64 { return bytesIn(d.sets) + bytesIn(d.trees) + bytesIn(d.mirror) }

func measureDisk(path string) (diskspace.Space, bool) {
	d := diskOf(path)
	switch {
	case d == nil:
		return diskspace.Space{}, false
	case d.size == 0:
		return diskspace.Space{Total: ampleSize, Free: ampleSize}, true
	}
	return diskspace.Space{Total: d.size, Free: d.free()}, true
}

// stepOnDisk skips the syncs, since no power is cut here, and fails the steps that
// a host's disk would fail.
func stepOnDisk(op durable.Op, path string, run func() error) error {
	if op == durable.OpSyncFile || op == durable.OpSyncDir || op == durable.OpSyncAll {
		return nil
	}
	d := diskOf(path)
	switch {
	case d == nil:
		return run()
	case op == durable.OpRename && d.refusesSwitch && path == d.mirror:
		return syscall.EROFS
	case op == durable.OpWrite && d.size > 0 && d.holds(path):
		return d.write(path, run)
	}
	return run()
}

func (d *disk) holds(path string) bool {
	return strings.HasPrefix(path, d.sets) || strings.HasPrefix(path, d.trees)
}

// write appends to a file, and takes back the part that did not fit.
func (d *disk) write(path string, run func() error) error {
	if err := run(); err != nil {
		return err
	}
	excess := -d.free()
	if excess <= 0 {
		return nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	return errors.Join(syscall.ENOSPC, os.Truncate(path, max(info.Size()-excess, 0)))
}

// failed reports whether a step failed because of the host's disk. Any other
// error fails the test.
func (h *host) failed(err error) bool {
	h.t.Helper()
	isFull := h.disk.size > 0 && diskspace.IsFull(err)
	isRefused := h.disk.refusesSwitch && errors.Is(err, syscall.EROFS)
	if !isFull && !isRefused {
		h.check(err)
		return false
	}
	h.logf("%s is hindered by its disk", h)
	return true
}

// withAmpleDisk lifts the disk's limit for one step.
func (h *host) withAmpleDisk(step func()) {
	size := h.disk.size
	h.disk.size = 0
	step()
	h.disk.size = size
}

// limit gives the disk a size, or as much as is in use if that is more.
func (d *disk) limit(size int64) {
	d.filler = 0
	d.size = max(size, d.used())
}

func (d *disk) repair() {
	d.size = 0
	d.filler = 0
	d.refusesSwitch = false
}

func (w *world) changeDisk() {
	h := w.anyHost()
	change := pick(w, "change", "limit", "limit", "fill", "refuse-switch", "repair", "repair")
	h.logf("the disk of %s: %s", h, change)
	switch change {
	case "limit":
		h.disk.limit(pick[int64](w, "size", 300_000, 500_000, 1_000_000))
	case "fill":
		h.disk.limit(1_000_000)
		h.disk.filler = h.disk.free()
	case "refuse-switch":
		h.disk.refusesSwitch = true
	default:
		h.disk.repair()
	}
}

// noise returns content that no other release has.
func (w *world) noise(size int) string {
	w.noises++
	return settest.Noise(100+w.noises, size)
}

// abandonRelease stores the objects of a release that is never signed.
func (w *world) abandonRelease() {
	h := pick(w, "publisher", w.publishers[:]...)
	h.logf("%s abandons a release", h)
	d, err := releasetest.New(h.node, w.now)
	if !h.failed(err) {
		h.failed(d.Fill(settest.Files{"image": w.noise(imageSize)}, w.dir))
	}
}

// releaseNightly gives the hosts disks five times the size of an image,
// and checks that new images keep getting through, also after one that is too large.
func (w *world) releaseNightly() {
	publisher := w.events.IntN("publisher", 2)
	h := w.publishers[publisher]
	releaseImage := func(size int) {
		w.now = w.now.Add(24 * time.Hour)
		files := settest.Files{"image": w.noise(size)}
		w.issue(publisher, w.draftOf(h, files), files)
	}
	releaseImage(imageSize)
	w.converge()
	for _, other := range w.hosts {
		other.disk.size = 5 * imageSize
		other.maintain()
	}
	if w.events.OneIn("oversized", 2) {
		h.disk.size = 0
		releaseImage(dumpSize)
		w.runUntilIdle()
	}
	for range 4 {
		releaseImage(imageSize)
		w.converge()
		w.now = w.now.Add(time.Minute)
		for _, other := range w.hosts {
			other.prepareSpares()
		}
	}
}

// checkStateSizes checks that no host holds more than its setting of keep explains.
func (w *world) checkStateSizes() {
	for range 2 {
		w.now = w.now.Add(2 * checkout.Grace)
		// A feed that stands by keeps its base until it asks again, and hears that it is not needed.
		w.checkIsQuiet()
		for _, h := range w.hosts {
			h.maintain()
		}
	}
	for _, h := range w.hosts {
		h.checkStateSize()
	}
}

// dropGarbage checks that after the command drop, a host stores only its kept releases.
func (w *world) dropGarbage() {
	for _, h := range w.hosts {
		h.logf("%s drops its garbage", h)
		h.check(h.set().Drop())
		h.checkPackSizes(0)
	}
}

// keptTrees returns the totals of each kept release that is not a withdrawal.
func (h *host) keptTrees() (kept []tree.Totals) {
	for _, r := range h.set().Status().Releases {
		if !r.Withdraws() {
			kept = append(kept, r.Root.Totals)
		}
	}
	return kept
}

// entriesOf counts a tree's files and directories, with the top one.
func entriesOf(t tree.Totals) int64 { return int64(1 + t.Files + t.Dirs) }

// checkPackSizes checks that the packs hold the kept releases, and at most so many
// bytes of garbage.
func (h *host) checkPackSizes(garbage int64) {
	const bytesPerEntry = 500 // for its page and for the listing in its pack
	var explained int64
	for _, t := range h.keptTrees() {
		explained += t.Bytes + bytesPerEntry*entriesOf(t)
	}
	stored := bytesIn(filepath.Join(h.disk.sets, string(releasetest.Name), "packs"))
	if stored > explained+garbage {
		h.t.Fatalf("%s stores %d bytes, which is more than its releases explain: %d, and %d of garbage", h, stored, explained, garbage)
	}
}

func (h *host) checkStateSize() {
	kept := h.keptTrees()
	if keep := h.config.Sets[0].Keep; len(kept) > keep {
		h.t.Fatalf("%s keeps %d releases, and not %d: %+v", h, len(kept), keep, h.set().Status())
	}
	// A routine collection leaves a pack alone while its garbage weighs less than the rest.
	var keptWeight int64
	for _, t := range kept {
		keptWeight += t.Bytes + objects.Overhead*entriesOf(t)
	}
	h.checkPackSizes(keptWeight)
	h.checkTrees()
}
