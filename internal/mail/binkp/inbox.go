package binkp

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// Subfolders of a link's inbound.
const (
	partialFolder = ".partial"
	otherFolder   = "not-mail"
)

// Packets hold passwords, so others get no access.
const (
	fileMode fs.FileMode = 0o660
	dirMode  fs.FileMode = 0o770
)

// An inbox is one link's inbound, as its current session sees it.
type inbox struct {
	limits      *limits
	mail, other folder
	partials    partials
	recent      []fileID // received files whose M_GOT the peer may have missed
}

func newInbox(dir string, limits *limits) *inbox {
	return &inbox{
		limits:   limits,
		mail:     folder{dir: dir, capacity: limits.waitingBytes},
		other:    folder{dir: filepath.Join(dir, otherFolder), capacity: limits.otherBytes},
		partials: partials{filepath.Join(dir, partialFolder), limits},
	}
}

func isMail(id fileID) bool {
	name := fileio.SafeName(id.name)
	return bundle.IsName(name) || bundle.IsPacketName(name)
}

func (in *inbox) folderFor(id fileID) *folder {
	if isMail(id) {
		return &in.mail
	}
	return &in.other
}

func (in *inbox) remembers(id fileID) bool { return slices.Contains(in.recent, id) }

func (in *inbox) remember(id fileID) {
	excess := max(0, len(in.recent)+1-rememberedFiles)
	in.recent = append(in.recent[excess:], id)
}

// checkRoom returns why a file must stay with the peer for now.
func (in *inbox) checkRoom(id fileID) error {
	if id.size > in.limits.fileSize {
		return fmt.Errorf("not taking %s: its %d bytes are over the limit of %d; have the peer send smaller bundles",
			quote(id.name), id.size, in.limits.fileSize)
	}
	if f := in.folderFor(id); !f.hasRoom(id.size, in.limits.rescan/2) {
		return fmt.Errorf("not taking more files until some have left %s, which is limited to %d bytes",
			f.dir, f.capacity)
	}
	return nil
}

// accept moves a complete download to where it belongs, and returns that path
// once it is on disk.
//
//	fsync, rename, fsync directory
func (in *inbox) accept(d *download) (string, error) {
	f := in.folderFor(d.id)
	path, err := f.take(d)
	if err != nil {
		d.discard()
		return "", err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.used += charge(d.id.size)
	return path, nil
}

// A folder holds received files, up to a capacity.
type folder struct {
	dir      string
	capacity int64

	mu       sync.Mutex // the session of another link may bring mail for this one
	used     int64      // an upper bound, since the tosser removes files without telling us
	measured time.Time
}

// charge returns how much of a folder's capacity a file of that size uses.
func charge(size int64) int64 { return max(size, minCharge) }

// hasRoom reports whether a file of that size fits. It measures the folder on first
// use, and again only if it seems full and the last measurement is older than maxAge.
func (f *folder) hasRoom(size int64, maxAge time.Duration) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	fits := func() bool { return f.used+charge(size) <= f.capacity }
	isStale := time.Since(f.measured) >= maxAge
	if f.measured.IsZero() || !fits() && isStale {
		f.measure()
	}
	return fits()
}

// measure adds up the files in the folder. The caller must hold f.mu.
func (f *folder) measure() {
	f.used = 0
	f.measured = time.Now()
	// A folder that cannot be read cannot be written either, and that error is reported.
	entries, _ := os.ReadDir(f.dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() {
			f.used += charge(info.Size())
		}
	}
}

// take moves a complete download into the folder, under a new name if its own is in
// use.
func (f *folder) take(d *download) (string, error) {
	if err := d.finish(); err != nil {
		return "", err
	}
	if err := durable.MkdirAll(f.dir, dirMode); err != nil {
		return "", err
	}
	for name := fileio.SafeName(d.id.name); ; name = fileio.AnotherName(name) {
		path := filepath.Join(f.dir, name)
		err := durable.RenameNew(d.path(), path)
		if err == nil {
			return path, durable.SyncDir(f.dir)
		}
		if !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
}
