package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"time"
	"unicode/utf8"
)

// Kind is what an entry of a directory is. The values are on the wire.
type Kind byte

// The kinds of entry.
const (
	File       Kind = 'f'
	Executable Kind = 'x'
	Directory  Kind = 'd'
	Symlink    Kind = 'l'
)

// Entry is a name in a directory.
type Entry struct {
	Name string
	Kind Kind
	// Stamp is the Unix time of the release that added or changed the entry, or
	// 0 if it came with its directory. A file's time is the greatest stamp on its
	// path, so that a directory can be renamed without touching what is in it.
	Stamp      int64
	Attributes Attributes
	Ref        Ref    // zero for a symbolic link
	Target     string // of a symbolic link
}

// Attributes are the mode and the modification time that an entry had at its
// source. They are zero unless the tree was released with --archive.
type Attributes struct {
	Kept    bool
	Mode    fs.FileMode // the nine permission bits
	ModTime int64       // in Unix nanoseconds
}

// The modification times that a tree can hold, in Unix seconds: from 1901, before
// which common filesystems have none, to 2262.
const (
	minModTime = math.MinInt32 + 1
	maxModTime = math.MaxInt64/int64(time.Second) - 1
)

// NewAttributes drops the setuid, setgid and sticky bits of a mode, and replaces
// a time that is out of range with the nearest one.
func NewAttributes(mode fs.FileMode, modified time.Time) Attributes {
	seconds := min(max(modified.Unix(), minModTime), maxModTime)
	modified = time.Unix(seconds, int64(modified.Nanosecond()))
	return Attributes{Kept: true, Mode: mode.Perm(), ModTime: modified.UnixNano()}
}

// IsValid reports whether the attributes are zero or could come from NewAttributes.
func (a Attributes) IsValid() bool {
	return a == Attributes{} || a == NewAttributes(a.Mode, time.Unix(0, a.ModTime))
}

// Mode returns the permissions that the entry has in a mirror. Its owner can
// always read it, since the node could not check it otherwise.
func (e *Entry) Mode() fs.FileMode {
	switch {
	case e.Attributes.Kept && e.Kind == Directory:
		return e.Attributes.Mode | 0o500
	case e.Attributes.Kept:
		return e.Attributes.Mode | 0o400
	case e.Kind == File:
		return 0o644
	}
	return 0o755
}

// ModTime returns the entry's modification time in a mirror. inherited is the
// greatest stamp of the directories above it, and may include the entry's own.
func (e *Entry) ModTime(inherited int64) time.Time {
	if e.Attributes.Kept {
		return time.Unix(0, e.Attributes.ModTime)
	}
	return time.Unix(max(inherited, e.Stamp), 0)
}

// IsFile reports whether the entry is a regular file, executable or not.
func (e *Entry) IsFile() bool { return e.Kind == File || e.Kind == Executable }

// Totals counts the entry and all below it. A symbolic link counts as an empty file.
func (e *Entry) Totals() Totals {
	totals := e.Ref.Totals
	if e.Kind == Directory {
		totals.Dirs++
	} else {
		totals.Files++
	}
	return totals
}

// Features is what a part of a tree holds that format 1 cannot. A tree with none
// is in format 1, and any other in format 2. The values are on the wire.
type Features uint8

// The features.
const (
	HasSymlinks Features = 1 << iota
	HasAttributes
	HasRawNames   // names that are not UTF-8
	HasLargeFiles // files of more than 4 GiB

	allFeatures = HasSymlinks | HasAttributes | HasRawNames | HasLargeFiles
)

// maxSmallFile is the size of the largest file in format 1.
const maxSmallFile = 4 << 30

// Features returns those of the entry and all below it.
func (e *Entry) Features() Features {
	features := e.Ref.Features
	if e.Kind == Symlink {
		features |= HasSymlinks
	}
	if e.Attributes.Kept {
		features |= HasAttributes
	}
	if !utf8.ValidString(e.Name) {
		features |= HasRawNames
	}
	if e.IsFile() && e.Ref.Bytes > maxSmallFile {
		features |= HasLargeFiles
	}
	return features
}

// CheckName says why a name cannot be in a tree.
func CheckName(name string) error {
	switch {
	case len(name) > MaxNameLength:
		return fmt.Errorf("the name is longer than %d bytes", MaxNameLength)
	case name == "", name == ".", name == "..", strings.ContainsAny(name, "/\x00"):
		return errors.New("no file can have that name")
	}
	return nil
}

// CheckTarget says why a symbolic link in a tree cannot have a target.
func CheckTarget(target string) error {
	if target == "" || len(target) > MaxTargetLength || strings.Contains(target, "\x00") {
		return errors.New("no symbolic link can have that target")
	}
	return nil
}
