// Package settest writes directories for tests to release, and reads mirrors back.
package settest

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Files is the content of a directory by path. A path that ends in "/" is an
// empty directory, one that ends in "*" an executable file, and one that ends in
// "@" a symbolic link with its target.
type Files map[string]string

// With returns a copy with one more file, or with one replaced.
func (f Files) With(path, content string) Files {
	more := Files{path: content}
	for path, content := range f {
		if _, replaced := more[path]; !replaced {
			more[path] = content
		}
	}
	return more
}

// Write makes dir hold just these files.
func (f Files) Write(dir string) error {
	if err := os.RemoveAll(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for marked, content := range f {
		if err := writeEntry(dir, marked, content); err != nil {
			return err
		}
	}
	return nil
}

// writeEntry creates one file or directory, given its path as Files marks it.
func writeEntry(dir, marked, content string) error {
	name, executable := strings.CutSuffix(marked, "*")
	path := filepath.Join(dir, name)
	if strings.HasSuffix(name, "/") {
		return os.MkdirAll(path, 0o755)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if link, isLink := strings.CutSuffix(path, "@"); isLink {
		return os.Symlink(content, link)
	}
	mode := fs.FileMode(0o644)
	if executable {
		mode = 0o755
	}
	return os.WriteFile(path, []byte(content), mode)
}

// SetLinkTime sets the modification time of a symbolic link itself.
func SetLinkTime(path string, modified time.Time) error {
	when := unix.NsecToTimeval(modified.UnixNano())
	return unix.Lutimes(path, []unix.Timeval{when, when})
}

// Read opens a directory once, as a careful reader of a mirror does, and reads
// all of it. It returns nil if there is none.
func Read(dir string) (Files, error) {
	root, err := os.OpenRoot(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer root.Close()
	files := Files{}
	return files, fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		delete(files, filepath.Dir(path)+"/")
		if entry.IsDir() {
			files[path+"/"] = ""
			return nil
		}
		if entry.Type() == fs.ModeSymlink {
			files[path+"@"], err = root.Readlink(path)
			return err
		}
		content, err := root.ReadFile(path)
		if info, err := root.Lstat(path); err == nil && info.Mode()&0o100 != 0 {
			path += "*"
		}
		files[path] = string(content)
		return err
	})
}

// Compare says how a directory differs from the files. Nil files stand for no directory.
func (f Files) Compare(dir string) error {
	found, err := Read(dir)
	if err != nil {
		return err
	}
	if maps.Equal(found, f) && (found == nil) == (f == nil) {
		return nil
	}
	var wrong []string
	for path, content := range f {
		if there, ok := found[path]; !ok || there != content {
			wrong = append(wrong, path)
		}
	}
	slices.Sort(wrong)
	return fmt.Errorf("%s has %d paths, not %d; missing or different: %.20q",
		dir, len(found), len(f), wrong[:min(len(wrong), 5)])
}

// Noise returns bytes that do not compress, the same for the same seed.
func Noise(seed byte, size int) string {
	noise := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise)
	return string(noise)
}

// Key returns a publisher's key, the same for the same seed.
func Key(seed byte) (ed25519.PublicKey, ed25519.PrivateKey) {
	key := ed25519.NewKeyFromSeed([]byte(Noise(seed, ed25519.SeedSize)))
	return key.Public().(ed25519.PublicKey), key
}

// Awkward has one of each thing that a copy is apt to get wrong.
func Awkward() Files {
	return Files{
		"empty":       "",
		"void/":       "",
		"a b/c d.txt": "spaces\r\n",
		"été/日本.txt":  "accents",
		".hidden":     "dot",
		"-rf":         "dash",
		"line\nfeed":  "\x00\x8d\r",
		"bin/run*":    "#!/bin/sh\n",
		"SEEN-BY: 1":  "SEEN-BY: 100/2\r",
		"large":       Noise(9, 300<<10),
	}
}
