// Package stick finds mail on removable media, such as a USB stick, that is carried
// between nodes by hand. It decides which files are mail for this node, and helps to
// tell whether the medium is mounted.
package stick

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Finder looks for one node's mail.
type Finder struct {
	Addresses  []pkt.Address
	Fakenet    uint16
	Unpackable []bundle.Format // those that the node has an unpacker for
	// OwnDirs are the node's state and spool, which a search does not descend
	// into: what lies there is delivered in other ways.
	OwnDirs []string
}

// Found lists every file that was searched, except those that operating systems
// create.
type Found struct {
	Mail       []string
	PassedOver []PassedOver
	Unread     []error // one for each folder that could not be read
}

// PassedOver is a file or folder that is not to be tossed.
type PassedOver struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// An origin says how the search reached a file. The less directly the operator named
// it, the more evidence is needed that it is mail for this node.
type origin int

const (
	named origin = iota
	inFolder
	inSubfolder
)

// Find sorts the files named, and those anywhere below the folders named. It
// fails only if a path does not exist or ctx ends.
func (f Finder) Find(ctx context.Context, paths []string) (Found, error) {
	s := search{Finder: f, ctx: ctx}
	for _, path := range paths {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return Found{}, err
		case info.IsDir():
			s.folder(path, inFolder)
		case info.Mode().IsRegular():
			s.note(path, s.skipReason(path, named))
		default: // a pipe, which can be read only once
			s.note(path, "")
		}
	}
	return s.Found, ctx.Err()
}

type search struct {
	Finder
	Found
	ctx context.Context
}

// note takes a path as mail unless there is a reason to pass over it.
func (s *search) note(path, reason string) {
	if reason == "" {
		s.Mail = append(s.Mail, path)
	} else {
		s.PassedOver = append(s.PassedOver, PassedOver{Path: path, Reason: reason})
	}
}

func (s *search) folder(dir string, where origin) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		s.Unread = append(s.Unread, err)
	}
	for _, entry := range entries {
		if s.ctx.Err() != nil || isSystemFile(entry.Name()) {
			continue
		}
		path := filepath.Join(dir, entry.Name())
		info, err := os.Stat(path)
		switch {
		case strings.HasPrefix(entry.Name(), "."):
			s.note(path, "it is hidden, as an unfinished copy is")
		case err != nil && entry.Type()&os.ModeSymlink != 0:
			s.note(path, "it is a link that leads nowhere")
		case err != nil:
			s.note(path, "") // tossing it reports why it cannot be read
		case info.Mode().IsRegular():
			s.note(path, s.skipReason(path, where))
		case !entry.IsDir():
			s.note(path, "it is a link to a folder, or a special file")
		case s.isOwnDir(info):
			s.note(path, "it is one of this node's own folders")
		default:
			s.folder(path, inSubfolder)
		}
	}
}

func (s *search) isOwnDir(dir os.FileInfo) bool {
	return slices.ContainsFunc(s.OwnDirs, func(path string) bool {
		own, err := os.Stat(path)
		return err == nil && os.SameFile(own, dir)
	})
}

// systemFiles matches what Windows, macOS and Linux create on removable media. It
// includes their trash folders, since mail in those was deleted on purpose.
var systemFiles = []string{
	"system volume information", "$recycle.bin", "recycler", "recycled", "thumbs.db", "ehthumbs.db", "desktop.ini",
	"._*", ".ds_store", ".spotlight-v100", ".fseventsd", ".trashes", ".temporaryitems", ".documentrevisions-v100",
	".apdisk", ".volumeicon.icns", ".metadata_never_index", ".com.apple.*", ".localized", "icon\r", "__macosx",
	"lost+found", ".trash", ".trash-*",
}

func isSystemFile(name string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc(systemFiles, func(pattern string) bool {
		matches, _ := filepath.Match(pattern, name)
		return matches
	})
}

// SameFilesystem reports whether two paths are known to lie on one filesystem.
// The mount point of a stick that is not mounted lies on its parent's.
func SameFilesystem(a, b string) bool {
	var statA, statB unix.Stat_t
	return unix.Stat(a, &statA) == nil && unix.Stat(b, &statB) == nil && statA.Dev == statB.Dev
}
