// Package tree represents a directory as a Merkle tree of small objects. Large
// files and large directories are cut where their content says, so that a small
// change makes few new objects. docs/internals/wire-format.md is its specification.
//
// An object is either a chunk, which holds bytes of a file, or a page, which
// lists the entries of a directory or refers to other objects.
package tree

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// The limits of a tree.
const (
	MaxFiles        = 1_000_000
	MaxDirs         = 1_000_000
	MaxBytes        = MaxFiles * maxSmallFile // of one file, and of all together
	MaxDepth        = 64                      // names in a path
	MaxNameLength   = 255
	MaxPathLength   = 3072 // leaves a mirror's own path room in the system's 4,096
	MaxTargetLength = 4095 // of a symbolic link

	MaxObjectSize = 256 << 10
)

var (
	// ErrMissing is the error for an object that is not stored.
	ErrMissing = errors.New("an object is missing")
	// ErrMalformed marks a tree that no further object can make right.
	ErrMalformed = errors.New("the tree is malformed")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// ID names an object.
type ID [sha256.Size]byte

// Sum returns the ID of an object.
func Sum(object []byte) ID {
	if bytes.Equal(object, zeroChunk) {
		return zeroChunkID() // A sparse file may hold many thousands of these.
	}
	return sha256.Sum256(object)
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Totals is how much a part of a tree holds once it is written out.
type Totals struct {
	Files int32 `json:"files"`
	Dirs  int32 `json:"directories"`
	Bytes int64 `json:"bytes"`
}

// Add adds more to the totals.
func (t *Totals) Add(more Totals) {
	t.Files += more.Files
	t.Dirs += more.Dirs
	t.Bytes += more.Bytes
}

// Ref points to a file's content or a directory's entries, or to a part of
// either. Each page must match the totals in its Ref, so those at the root bound
// all work on a tree before any of it has been seen.
type Ref struct {
	ID ID
	Totals
	Dir    bool
	Height uint8 // the levels of index above the chunks, or above the pages of entries
	// Features is zero for a file's content.
	Features Features
}

// include counts an entry or a part in the Ref of the page that lists it.
func (r *Ref) include(totals Totals, features Features) {
	r.Add(totals)
	r.Features |= features
}

// IsChunk reports whether the object is a file's bytes, and so names no others.
func (r Ref) IsChunk() bool { return !r.Dir && r.Height == 0 }

// Validate checks what can be checked without the object.
func (r Ref) Validate() error {
	switch {
	case r.Height > maxHeight, r.Files < 0, r.Dirs < 0, r.Bytes < 0, r.IsChunk() && r.Bytes > maxChunk:
		return malformed("a height or a size is out of range")
	case r.Files > MaxFiles, r.Dirs > MaxDirs:
		return malformed("it has more than %d files or directories", MaxFiles)
	case r.Features&^allFeatures != 0, !r.Dir && r.Features != 0:
		return malformed("it has features that are not known")
	case r.Bytes > MaxBytes:
		return malformed("it has more than %d bytes", int64(MaxBytes))
	case r.Dir && r.Features&HasLargeFiles == 0 && r.Bytes > maxSmallFile*int64(max(r.Files, 1)):
		return malformed("a file is larger than 4 GiB")
	}
	return nil
}

// CheckPath says why a path of good names cannot be in a tree.
func CheckPath(path string) error {
	switch {
	case len(path) > MaxPathLength:
		return fmt.Errorf("the path is longer than %d bytes", MaxPathLength)
	case strings.Count(path, "/") >= MaxDepth:
		return fmt.Errorf("the path is more than %d names deep", MaxDepth)
	}
	return nil
}

// Join returns the path of a name in a directory. The root's path is "".
func Join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}
