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

	"github.com/fnsrelay/fnsrelay/internal/durable"
)

// checkpointInterval bounds what a crash costs on a slow line.
const checkpointInterval = time.Second

// partials is the folder of a link's unfinished files. Each is named KEY.N,
// where KEY stands for its fileID and N bytes of it are known to be on disk.
// What lies beyond N may be rubbish from a power cut, and is never resumed.
type partials struct {
	dir    string
	limits *limits
}

func partialKey(id fileID) string {
	sum := sha256.Sum256([]byte(id.String()))
	return fmt.Sprintf("%x.", sum[:16])
}

// list returns the files, newest first. Those that it cannot see are only
// sent again.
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
		if digits, ok := strings.CutPrefix(info.Name(), key); ok {
			if n, err := strconv.ParseInt(digits, 10, 64); err == nil && 0 < n && n <= info.Size() && n < id.size {
				return n
			}
		}
	}
	return 0
}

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
	// The name must stop vouching for bytes before they are overwritten.
	if start.offset < held {
		if err := errors.Join(d.vouch(), durable.SyncDir(p.dir)); err != nil {
			return nil, err
		}
	}
	var err error
	if d.file, err = os.OpenFile(d.path(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, fileMode); err != nil {
		return nil, err
	}
	if err := trim(d.file, d.length); err != nil {
		d.discard()
		return nil, err
	}
	return d, nil
}

// trim leaves a new file alone: truncating one makes ext4 flush it on close.
func trim(f *os.File, length int64) error {
	if info, err := f.Stat(); err != nil || info.Size() == length {
		return err
	}
	return f.Truncate(length)
}

// A download is a file that is being received. After an error from any method
// it is closed.
type download struct {
	id         fileID
	file       *os.File
	stem       string
	checkpoint int64

	resumedAt, length, synced int64
	syncedAt                  time.Time
}

func (d *download) path() string   { return d.stem + strconv.FormatInt(d.synced, 10) }
func (d *download) missing() int64 { return d.id.size - d.length }

func (d *download) write(data []byte) error {
	if len(data) == 0 {
		return nil
	}
	err := durable.Write(d.file, data)
	d.length += int64(len(data))
	if err == nil && d.missing() > 0 && (d.length-d.synced >= d.checkpoint || time.Since(d.syncedAt) >= checkpointInterval) {
		err = d.sync()
	}
	if err != nil {
		// The part that the name vouches for is still good.
		_ = d.file.Close()
	}
	return err
}

// sync leaves the directory unsynced: an older name only vouches for less.
func (d *download) sync() error {
	if err := durable.Sync(d.file); err != nil {
		return err
	}
	if err := d.vouch(); err != nil {
		return err
	}
	// Under its new name, which errors and later steps should give.
	renamed, err := os.OpenFile(d.path(), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	d.file, renamed = renamed, d.file
	return renamed.Close()
}

func (d *download) vouch() error {
	old := d.path()
	d.synced, d.syncedAt = d.length, time.Now()
	return durable.Rename(old, d.path())
}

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

// finish puts the content on disk. The kernel's own timestamps are too coarse
// to keep the order of arrival.
func (d *download) finish() error {
	now := time.Now()
	return errors.Join(os.Chtimes(d.path(), now, now), durable.Sync(d.file), d.file.Close())
}

func (d *download) discard() {
	_ = d.file.Close()
	_ = durable.Remove(d.path())
}
