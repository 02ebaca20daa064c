package checkout

import (
	"bufio"
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// journal is the path of the file that says what a mirror in place shows, and
// which of its paths came from releases. It stays with the mirror, so a node that
// has lost its state can still tell its own files from those of other programs.
//
//	add "css/"            a path is added here before it is created
//	add "css/site.css"
//	begin                 the mirror may now be between two releases
//	drop "old.html"       a path is dropped here once its removal is on disk
//	shown 1797724800000-9f86d081884c7d65-3194a70a-k3v6q2
//
// An update appends to it. Unless the last line says what is shown, an update was
// interrupted. Lines that a power cut has torn are ignored.
type journal string

// The words that start the lines of a journal.
const (
	wordAdd       = "add"
	wordBegin     = "begin"
	wordDrop      = "drop"
	wordShown     = "shown"
	wordWithdrawn = "withdrawn"
)

// pathSet holds paths of a tree. Those of directories end in a slash.
type pathSet map[string]bool

func appendPaths(lines []byte, word string, paths []string) []byte {
	for _, path := range paths {
		lines = append(lines, word+" "...)
		lines = strconv.AppendQuote(lines, path)
		lines = append(lines, '\n')
	}
	return lines
}

func appendShown(lines []byte, t Tree) []byte {
	word := wordShown
	if t.withdrawn {
		word = wordWithdrawn
	}
	return append(lines, word+" "+t.name+"\n"...)
}

func parseShown(line string) (t Tree, ok bool) {
	word, name, _ := strings.Cut(line, " ")
	if word != wordShown && word != wordWithdrawn {
		return Tree{}, false
	}
	t, ok = parseTree(name)
	t.withdrawn = ok && word == wordWithdrawn
	return t, ok
}

// finished returns the tree on the last line, if that line names one.
func (j journal) finished() (t Tree, ok bool, err error) {
	const longestLine = 128
	file, err := os.Open(string(j))
	if err != nil {
		return Tree{}, false, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return Tree{}, false, err
	}
	tail := make([]byte, min(info.Size(), longestLine))
	if _, err := file.ReadAt(tail, info.Size()-int64(len(tail))); err != nil {
		return Tree{}, false, err
	}
	tail, isWhole := bytes.CutSuffix(tail, []byte("\n"))
	t, ok = parseShown(string(tail[bytes.LastIndexByte(tail, '\n')+1:]))
	return t, ok && isWhole, nil
}

// read returns the paths that may be in the mirror, and the last tree that was
// shown whole. A journal that does not exist is empty.
func (j journal) read() (owned pathSet, shown Tree, err error) {
	owned = pathSet{}
	file, err := os.Open(string(j))
	if errors.Is(err, fs.ErrNotExist) {
		return owned, Tree{}, nil
	} else if err != nil {
		return nil, Tree{}, err
	}
	defer file.Close()

	lines := bufio.NewScanner(file)
	lines.Buffer(nil, 1<<30) // A power cut may leave a long run of zeros.
	for lines.Scan() {
		if t, ok := parseShown(lines.Text()); ok {
			shown = t
			continue
		}
		word, quoted, _ := strings.Cut(lines.Text(), " ")
		path, err := strconv.Unquote(quoted)
		if err != nil || !filepath.IsLocal(path) || strings.Contains("/"+path, "/../") {
			continue
		}
		switch word {
		case wordAdd:
			owned[path] = true
		case wordDrop:
			delete(owned, path)
		}
	}
	return owned, shown, lines.Err()
}

// rewrite replaces the journal with one that has each path once. more is lines
// to end it with.
func (j journal) rewrite(owned pathSet, shown Tree, more []byte) error {
	if err := durable.RemoveTemps(filepath.Dir(string(j))); err != nil {
		return err
	}
	lines := appendPaths(nil, wordAdd, slices.Sorted(maps.Keys(owned)))
	if shown != (Tree{}) {
		lines = appendShown(lines, shown)
	}
	return durable.WriteFile(string(j), append(lines, more...), 0o600)
}

// add appends lines, and puts them on disk.
func (j journal) add(lines []byte) error {
	file, err := os.OpenFile(string(j), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	err = durable.Write(file, lines)
	if err == nil {
		err = durable.Sync(file)
	}
	return errors.Join(err, file.Close())
}

// size returns 0 if the journal cannot be found.
func (j journal) size() int64 {
	info, err := os.Lstat(string(j))
	if err != nil {
		return 0
	}
	return info.Size()
}
