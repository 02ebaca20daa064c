package fsdl

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// maxRead bounds what is read of one file. It is far above what a slide may weigh.
const maxRead = 16 << 20

// files is the listing of a root directory. Names are looked up in it and not
// on the disk, so that none leaves the root and letter case always counts.
type files struct {
	root    fs.FS
	names   []string // of the plain files, each with a slash first, in lexical order
	entries map[string]fs.FileInfo
	folded  map[string]string // from a name in lower case to a plain file
	images  map[string]imageInfo
}

func listFiles(root fs.FS) (*files, grammar.Faults) {
	f := &files{root: root, entries: map[string]fs.FileInfo{}, folded: map[string]string{}, images: map[string]imageInfo{}}
	var faults grammar.Faults
	// The function returns no error, so neither does the walk.
	_ = fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		name = path.Join("/", name)
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err != nil {
			faults = append(faults, grammar.Fault{File: name, Problem: unreadable(err)})
			return nil
		}
		f.entries[name] = info
		if info.Mode().IsRegular() {
			f.names = append(f.names, name)
			f.folded[strings.ToLower(name)] = name
		}
		return nil
	})
	return f, faults
}

// whyAbsent says why name is not a plain file of the site, or "" if it is one.
func (f *files) whyAbsent(name string) string {
	info, other := f.entries[name], f.folded[strings.ToLower(name)]
	switch {
	case info == nil && other != "":
		return "is not in the site, though " + other + " is: letter case counts"
	case info == nil:
		return "is not in the site"
	case info.IsDir():
		return "is a directory"
	case !info.Mode().IsRegular():
		return "is a symbolic link or a special file, which a site cannot carry"
	}
	return ""
}

// size returns the length of a plain file, and 0 for any other name.
func (f *files) size(name string) int64 {
	if f.whyAbsent(name) != "" {
		return 0
	}
	return f.entries[name].Size()
}

// read returns the content of a plain file, cut at maxRead.
func (f *files) read(name string) ([]byte, error) {
	file, err := f.root.Open(name[1:])
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxRead))
}

// image examines a plain file once, however many slides show it.
func (f *files) image(name string) imageInfo {
	p, known := f.images[name]
	if !known {
		if content, err := f.read(name); err != nil {
			p.fault = unreadable(err)
		} else {
			p = decodeImage(content)
		}
		f.images[name] = p
	}
	return p
}

func unreadable(err error) string {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Sprintf("cannot be read: %v", err)
}

const madeOnDemand = "; a server must make it on demand, which a mirror does not"

// isProgram guesses from its name that the server generates a slide. FSDL 2.1 has no
// way to say so.
func isProgram(name string) bool {
	return slices.Contains([]string{".php", ".asp", ".jsp", ".cgi"}, strings.ToLower(path.Ext(name)))
}
