package spool

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// A disposal is what becomes of a file once it is sent.
type disposal int

const (
	keep disposal = iota
	remove
	truncate
)

// A power cut can leave NULs where a line was being added.
const lineBreaks = "\n\r\x00"

// A flowLine asks for one file to be sent.
type flowLine struct {
	text     string // as it stands in the file, with the breaks that follow it
	path     string // as it is written
	disposal disposal
	done     bool // marked so, or blank
}

// parseFlow returns lines whose texts add up to the input.
func parseFlow(text string) (lines []flowLine) {
	for text != "" {
		end := strings.IndexAny(text, lineBreaks)
		if end < 0 {
			end = len(text)
		}
		rest := strings.TrimLeft(text[end:], lineBreaks)
		line := parseLine(strings.TrimRight(text[:end], " \t"))
		line.text = text[:len(text)-len(rest)]
		text = rest
		lines = append(lines, line)
	}
	return lines
}

func parseLine(text string) flowLine {
	if text == "" {
		return flowLine{done: true}
	}
	switch text[0] {
	case '~', '!':
		return flowLine{path: text[1:], done: true}
	case '^', '-':
		return flowLine{path: text[1:], disposal: remove}
	case '#':
		return flowLine{path: text[1:], disposal: truncate}
	case '@':
		return flowLine{path: text[1:]}
	}
	return flowLine{path: text}
}

// ownLine lists a file of ours, with the prefix that every mailer knows.
func ownLine(path string) flowLine {
	return flowLine{text: "^" + path + "\n", path: path, disposal: remove}
}

func formatFlow(lines []flowLine) string {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(line.text)
	}
	return text.String()
}

// appendLines appends more to lines, after ending a last line that has no line break.
func appendLines(lines, more []flowLine) []flowLine {
	if n := len(lines); n > 0 && !strings.HasSuffix(lines[n-1].text, "\n") {
		lines = append(lines, flowLine{text: "\n", done: true})
	}
	return append(lines, more...)
}

func allDone(lines []flowLine) bool {
	return !slices.ContainsFunc(lines, func(line flowLine) bool { return !line.done })
}

// readFlow reads a flow file. A missing one has no lines.
func readFlow(path string) ([]flowLine, error) {
	// Opening a named pipe would block.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, &fs.PathError{Op: "read", Path: path, Err: errNotRegular}
	}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return parseFlow(string(text)), err
}

var errNotRegular = errors.New("not a regular file")

// isOffLimits reports whether err means that the file belongs to another program, so
// that trying again is pointless.
func isOffLimits(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errNotRegular) || errors.Is(err, syscall.ELOOP)
}

// tidy drops the lines of our files that are gone, and points the others at
// where the outbound now is. A line that is not ours stays as it is, since
// another mailer may find a file where we cannot.
func (s stem) tidy(lines []flowLine) (kept []flowLine) {
	for _, line := range lines {
		path, ours := s.ownPath(line.path)
		if !ours {
			kept = append(kept, line)
		} else if _, err := os.Lstat(path); !line.done && !errors.Is(err, fs.ErrNotExist) {
			kept = append(kept, ownLine(path))
		}
	}
	return kept
}

// writeFlow replaces the flow file whole, so that it is never torn. One with
// nothing left to send would ask for a poll, and is removed.
func (s stem) writeFlow(path string, lines []flowLine) error {
	if allDone(lines) {
		return durable.Discard(path)
	}
	return s.writeFlowBy(path, lines, replaceShared)
}

func (s stem) writeFlowBy(path string, lines []flowLine, replace func(draft, path string) error) error {
	if err := writeAtomically(s.folder(), path, strings.NewReader(formatFlow(lines)), replace); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}

// replaceShared renames draft over path. It copies the old file's owner and mode as
// far as it may, so that other programs keep their access.
func replaceShared(draft, path string) error {
	if info, err := os.Stat(path); err == nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok {
			if err := os.Chown(draft, int(stat.Uid), int(stat.Gid)); err != nil {
				// Only root may change the owner, but the group may still be allowed.
				_ = os.Chown(draft, -1, int(stat.Gid))
			}
		}
		_ = os.Chmod(draft, info.Mode().Perm()|0o600)
	}
	return durable.Replace(draft, path)
}

// statRegular returns nil if there is no regular file at path.
func statRegular(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ENAMETOOLONG):
		return nil, nil
	case err != nil || !info.Mode().IsRegular():
		return nil, err
	}
	return info, nil
}
