package binkp

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// partials is the folder of a link's unfinished files. Each is named KEY.N, where KEY
// is a hash of its fileID and the first N bytes are known to be on disk. Anything
// beyond N may be garbage from a power cut, and is never used.
type partials struct {
	dir    string
	limits *limits
}

func partialKey(id fileID) string {
	sum := sha256.Sum256([]byte(id.String()))
	return fmt.Sprintf("%x.", sum[:16])
}

// list returns the files, newest first. It ignores errors, since a file that it misses
// is simply received again from the start.
func (p partials) list() []fs.FileInfo {
	entries, _ := os.ReadDir(p.dir)
	var infos []fs.FileInfo
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			infos = append(infos, info)
		}
	}
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	return infos
}

// length returns the offset from which a file can be resumed.
func (p partials) length(id fileID) int64 {
	key := partialKey(id)
	for _, info := range p.list() {
		digits, ok := strings.CutPrefix(info.Name(), key)
		if !ok {
			continue
		}
		n, err := strconv.ParseInt(digits, 10, 64)
		if err == nil && 0 < n && n <= info.Size() && n < id.size {
			return n
		}
	}
	return 0
}

// prune removes the files that exceed the limits on number and age.
func (p partials) prune() {
	for i, info := range p.list() {
		if i >= p.limits.partials || time.Since(info.ModTime()) > p.limits.partialAge {
			_ = durable.Remove(filepath.Join(p.dir, info.Name()))
		}
	}
}

// open starts a download at an offset no greater than held, which is what
// length returned.
func (p partials) open(start position, held int64) (*download, error) {
	if err := durable.MkdirAll(p.dir, dirMode); err != nil {
		return nil, err
	}
	d := &download{
		id:         start.fileID,
		stem:       filepath.Join(p.dir, partialKey(start.fileID)),
		checkpoint: p.limits.checkpoint,
		resumedAt:  start.offset,
		length:     start.offset,
		synced:     held,
		syncedAt:   time.Now(),
	}
	// Shorten the recorded length before overwriting bytes that it covers.
	if start.offset < held {
		if err := d.recordLength(); err != nil {
			return nil, err
		}
		if err := durable.SyncDir(p.dir); err != nil {
			return nil, err
		}
	}
	flags := os.O_WRONLY | os.O_APPEND
	if start.offset == 0 {
		// When resuming, the file must exist. If it was pruned a moment ago, creating it
		// would fill the missing part with zeros.
		flags |= os.O_CREATE
	}
	var err error
	if d.file, err = os.OpenFile(d.path(), flags, fileMode); err != nil {
		return nil, err
	}
	if err := trim(d.file, d.length); err != nil {
		d.discard()
		return nil, err
	}
	return d, nil
}

// trim truncates f to length, unless it has that length already. Truncating a new file
// would make ext4 flush it on close.
func trim(f *os.File, length int64) error {
	if info, err := f.Stat(); err != nil || info.Size() == length {
		return err
	}
	return f.Truncate(length)
}

// checkpointInterval is the longest time between two syncs of a download. It bounds
// what a crash loses on a slow connection.
const checkpointInterval = time.Second

// A download is a file that is being received. After an error from any method
// it is closed.
type download struct {
	id         fileID
	file       *os.File
	stem       string // the path without the synced length that ends it
	checkpoint int64  // the most bytes between two syncs

	resumedAt int64 // the offset at which this session started
	length    int64 // bytes written
	synced    int64 // bytes known to be on disk
	syncedAt  time.Time
}

func (d *download) path() string   { return d.stem + strconv.FormatInt(d.synced, 10) }
func (d *download) missing() int64 { return d.id.size - d.length }

func (d *download) write(data []byte) error {
	if len(data) == 0 {
		return nil
	}
	err := durable.Write(d.file, data)
	d.length += int64(len(data))
	checkpointDue := d.length-d.synced >= d.checkpoint || time.Since(d.syncedAt) >= checkpointInterval
	if err == nil && d.missing() > 0 && checkpointDue {
		err = d.sync()
	}
	if err != nil {
		// The file is kept, since the length recorded in its name is still valid.
		_ = d.file.Close()
	}
	return err
}

// sync flushes the file and records its length in its name. The directory is not
// synced: if a crash loses the rename, the old name only records a shorter length.
func (d *download) sync() error {
	if err := durable.Sync(d.file); err != nil {
		return err
	}
	if err := d.recordLength(); err != nil {
		return err
	}
	// Reopen the file, so that later errors mention its current name.
	renamed, err := os.OpenFile(d.path(), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	old := d.file
	d.file = renamed
	return old.Close()
}

// recordLength renames the file so that its name ends in its current length.
func (d *download) recordLength() error {
	old := d.path()
	d.synced = d.length
	d.syncedAt = time.Now()
	return durable.Rename(old, d.path())
}

// suspend closes an unfinished download, keeping its data for a later session.
func (d *download) suspend() (err error) {
	switch {
	case d.length == 0:
		d.discard()
		return nil
	case d.length > d.synced:
		err = d.sync()
	}
	return errors.Join(err, d.file.Close())
}

// finish syncs and closes a complete download. It sets the modification time itself,
// because the kernel's timestamps are too coarse to preserve the order of arrival.
func (d *download) finish() error {
	now := time.Now()
	timeErr := os.Chtimes(d.path(), now, now)
	syncErr := durable.Sync(d.file)
	closeErr := d.file.Close()
	return errors.Join(timeErr, syncErr, closeErr)
}

func (d *download) discard() {
	_ = d.file.Close()
	_ = durable.Remove(d.path())
}
