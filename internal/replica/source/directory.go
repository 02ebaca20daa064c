package source

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// directory reads a source's directory. Its methods take and return file names
// relative to the top of it.
type directory struct {
	path       string
	allSources []string // the paths of all the node's sources
}

func (d directory) pathOf(file string) string {
	return d.path + string(filepath.Separator) + file
}

// identify returns the directory's identity. An error means that the directory
// is out of reach, which must not be mistaken for its being empty.
func (d directory) identify() (fileio.Identity, error) {
	identity, err := fileio.Identify(d.path)
	if err != nil {
		return identity, unreachable(err)
	}
	return identity, nil
}

func unreachable(err error) error {
	return fmt.Errorf("the source directory cannot be read, so nothing is published or withdrawn; "+
		"create or mount it: %w", err)
}

// isGone reports whether a file was really deleted. It is false for a dangling
// symbolic link and for any name below one, since the target may only be unmounted.
func (d directory) isGone(file string) bool {
	_, err := os.Lstat(d.pathOf(file))
	if !errors.Is(err, fs.ErrNotExist) {
		return errors.Is(err, syscall.ENOTDIR)
	}
	folder := filepath.Dir(file)
	if folder == "." {
		return true
	}
	_, err = os.Stat(d.pathOf(folder))
	return err == nil || d.isGone(folder)
}

// eachEntry calls visit for the entries of a folder until it returns false.
func (d directory) eachEntry(folder string, visit func(fs.DirEntry) (more bool)) error {
	dir, err := os.Open(d.pathOf(folder))
	if err != nil {
		return err
	}
	defer dir.Close()
	for {
		entries, err := dir.ReadDir(1024)
		for _, entry := range entries {
			if !visit(entry) {
				return nil
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func isHidden(folder string) bool { return strings.HasPrefix(folder, ".") || folder == "lost+found" }
