// Package durable owns every write that must survive a power cut. Each
// function says what is on disk when it returns. After an error the caller
// starts the whole operation again: a failed fsync may have dropped the pages.
package durable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

const tempPrefix = ".fnsrelay-"

// IsTemp reports whether name is that of a file that is still being written,
// or that a crash left behind.
func IsTemp(name string) bool { return strings.HasPrefix(name, tempPrefix) }

// CreateTemp creates a file in dir whose name IsTemp and RemoveTemps recognise.
func CreateTemp(dir string) (*os.File, error) { return os.CreateTemp(dir, tempPrefix+"*") }

// WriteFile puts data at path, replacing what was there. A reader sees the
// old file or the new one, whole.
//
//	create temp, write, fsync, rename, fsync directory
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	return writeAndRename(path, data, perm, Rename)
}

// CreateFile is WriteFile, but fails with fs.ErrExist if path exists.
func CreateFile(path string, data []byte, perm fs.FileMode) error {
	return writeAndRename(path, data, perm, RenameNew)
}

func writeAndRename(path string, data []byte, perm fs.FileMode, rename func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := CreateTemp(dir)
	if err != nil {
		return err
	}
	// The error is ignored because FAT, as on a USB stick, has no modes to set.
	_ = f.Chmod(perm)
	err = Write(f, data)
	if err == nil {
		err = Sync(f)
	}
	err = errors.Join(err, f.Close())
	if err == nil {
		err = rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return err
	}
	return SyncDir(dir)
}

// Write appends data to f. Nothing is on disk before Sync.
func Write(f *os.File, data []byte) error {
	return Step(OpWrite, f.Name(), func() error {
		_, err := f.Write(data)
		return err
	})
}

// Sync puts the content of f on disk, but not its name: see SyncDir.
func Sync(f *os.File) error { return Step(OpSyncFile, f.Name(), f.Sync) }

// SyncDir puts the names in dir on disk.
func SyncDir(dir string) error {
	return Step(OpSyncDir, dir, func() error {
		f, err := os.Open(dir)
		if err != nil {
			return err
		}
		err = f.Sync()
		return errors.Join(err, f.Close())
	})
}

// SyncAfter runs write, and then puts everything on the filesystem of dir on
// disk. For many files that is far cheaper than a Sync each. It opens dir before
// write runs, because Linux reports only the write errors that happen after that.
func SyncAfter(dir string, write func() error) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := write(); err != nil {
		return err
	}
	return Step(OpSyncAll, dir, func() error { return syncFilesystem(f) })
}

// SyncDuring is SyncAfter for a write that may take long. It has the disk work meanwhile,
// so that little is left for the end.
func SyncDuring(dir string, write func() error) error {
	return SyncAfter(dir, func() error {
		done := make(chan struct{})
		var syncing sync.WaitGroup
		syncing.Go(func() { keepSyncing(dir, done) })
		defer syncing.Wait()
		defer close(done)
		return write()
	})
}

// keepSyncing syncs a filesystem again and again, until done is closed. It ignores
// errors, since Linux reports them to each descriptor, and so to the final sync too.
func keepSyncing(dir string, done <-chan struct{}) {
	const pause = 100 * time.Millisecond
	for {
		select {
		case <-done:
			return
		case <-time.After(pause):
		}
		if f, err := os.Open(dir); err == nil {
			_ = syncFilesystem(f)
			_ = f.Close()
		}
	}
}

// Rename moves a file over to. The move is on disk after SyncDir.
func Rename(from, to string) error {
	return Step(OpRename, to, func() error {
		// os.Rename would cost an extra lstat.
		err := ignoringEINTR(func() error { return syscall.Rename(from, to) })
		if err != nil {
			return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
		}
		return nil
	})
}

// ignoringEINTR repeats a system call for as long as a signal interrupts it.
func ignoringEINTR(call func() error) error {
	for {
		if err := call(); !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}

// RenameNew is Rename, but fails with fs.ErrExist if to exists.
func RenameNew(from, to string) error {
	return Step(OpRename, to, func() error { return renameNoReplace(from, to) })
}

// renameIfAbsent is the fallback for filesystems without an atomic rename that
// refuses to replace. It is safe only while a single process writes to the directory.
func renameIfAbsent(from, to string) error {
	if _, err := os.Lstat(to); err == nil {
		return &fs.PathError{Op: "rename", Path: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to)
}

// Remove deletes path if it exists. The removal is on disk after SyncDir.
func Remove(path string) error {
	return Step(OpRemove, path, func() error {
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// MkdirAll makes dir and its missing parents, and puts each new name on disk.
func MkdirAll(dir string, perm fs.FileMode) error {
	if info, err := os.Stat(dir); err == nil {
		if !info.IsDir() {
			return fmt.Errorf("%s is not a directory", dir)
		}
		return nil
	}
	parent := filepath.Dir(dir)
	if err := MkdirAll(parent, perm); err != nil {
		return err
	}
	if err := os.Mkdir(dir, perm); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := SyncDir(parent); err != nil {
		// If it stayed, the next call would find it and assume that it was synced.
		_ = os.Remove(dir)
		return err
	}
	return nil
}

// MkdirReadable is MkdirAll for directories that everyone must be able to read,
// whatever the umask.
func MkdirReadable(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return MkdirAll(dir, 0o755)
	}
	if err := MkdirReadable(filepath.Dir(dir)); err != nil {
		return err
	}
	if err := MkdirAll(dir, 0o755); err != nil {
		return err
	}
	info, err := os.Stat(dir)
	if err == nil && info.Mode().Perm() != 0o755 {
		err = os.Chmod(dir, info.Mode()|0o755)
	}
	return err
}

// RemoveTemps deletes the temporary files that a crash left in dir. Nothing
// else may be writing there.
func RemoveTemps(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if IsTemp(entry.Name()) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
