package spool

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Packets hold passwords, so others get no access.
const (
	fileMode fs.FileMode = 0o660
	dirMode  fs.FileMode = 0o770
)

const draftPrefix = ".draft-"

// writeDraft puts content on disk under a temporary name in dir.
func writeDraft(dir string, content io.Reader) (path string, size int64, err error) {
	path = filepath.Join(dir, draftPrefix+rand.Text())
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return "", 0, err
	}
	if size, err = io.Copy(durableWriter{f}, content); err == nil {
		err = durable.Sync(f)
	}
	if err = errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(path)
		return "", 0, err
	}
	return path, size, nil
}

// writeAtomically writes a draft in draftDir and renames it to path. The caller must
// sync the directory of path.
func writeAtomically(draftDir, path string, content io.Reader, rename func(from, to string) error) error {
	draft, _, err := writeDraft(draftDir, content)
	if err != nil {
		return err
	}
	if err = rename(draft, path); err != nil {
		_ = os.Remove(draft)
	}
	return err
}

type durableWriter struct{ file *os.File }

func (w durableWriter) Write(p []byte) (int, error) {
	if err := durable.Write(w.file, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// readDir is os.ReadDir, except that a directory not yet made is empty.
func readDir(dir string) ([]fs.DirEntry, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

// orDiscard returns log, or a logger that discards everything if log is nil.
func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}
