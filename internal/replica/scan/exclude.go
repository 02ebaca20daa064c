package scan

import (
	"errors"
	"fmt"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// Pattern leaves out the paths that rsync's --exclude would. It also leaves out
// what it matches as a shell's glob, with "{a,b}" and a leading "./", since earlier
// versions read it so and an upgrade must not publish more.
type Pattern struct {
	text  string
	rsync rsyncPattern
	glob  globPattern
}

// Git matches the directory or file that git keeps in a working copy.
var Git = Pattern{text: ".git", rsync: rsyncPattern{literal: ".git"}}

// ParsePattern reads a pattern.
func ParsePattern(text string) (Pattern, error) {
	if text == "!" || strings.HasPrefix(text, "+ ") {
		return Pattern{}, fmt.Errorf("%q makes rsync take files back in, which a release cannot do; "+
			"write patterns that match only what is to be left out", text)
	}
	rsync, err := parseRsyncPattern(strings.TrimPrefix(text, "- "))
	if err != nil {
		return Pattern{}, fmt.Errorf(`%q is no pattern, since %w; write one such as "*.tmp", "cache/" or "/drafts"`, text, err)
	}
	return Pattern{text: text, rsync: rsync, glob: parseGlobPattern(text)}, nil
}

// ParsePatterns reads the text of a file for --exclude-from, which has a pattern on
// each line. Empty lines and those that start with "#" or ";" are skipped.
func ParsePatterns(text string) (patterns []Pattern, err error) {
	isLineEnd := func(r rune) bool { return r == '\n' || r == '\r' }
	for line := range strings.FieldsFuncSeq(text, isLineEnd) {
		if line[0] == '#' || line[0] == ';' {
			continue
		}
		pattern, lineErr := ParsePattern(line)
		err = errors.Join(err, lineErr)
		patterns = append(patterns, pattern)
	}
	return patterns, err
}

// String returns the pattern as it was written.
func (p Pattern) String() string { return p.text }

func (p Pattern) matches(path string, isDir bool) bool {
	return p.rsync.matches(path, isDir) || p.glob.matches(path, isDir)
}

func matchesAny(patterns []Pattern, path string, isDir bool) bool {
	for i := range patterns {
		if patterns[i].matches(path, isDir) {
			return true
		}
	}
	return false
}

// globPattern is a pattern read as a glob. The zero value matches nothing.
type globPattern struct {
	glob     string
	names    int // how many names at the end of a path glob must match; 0 for all
	onlyDirs bool
}

func parseGlobPattern(text string) globPattern {
	glob, onlyDirs := strings.CutSuffix(text, "/")
	glob = strings.TrimPrefix(glob, "./")
	glob, anchored := strings.CutPrefix(glob, "/")
	p := globPattern{glob: glob, onlyDirs: onlyDirs}
	switch {
	case glob == "" || !doublestar.ValidatePattern(glob):
		return globPattern{}
	case anchored || strings.HasPrefix(text, "./"):
	// It must match the whole path as it stands.
	case strings.Contains(glob, "**"):
		p.glob = "**/" + glob
	default:
		p.names = 1 + strings.Count(glob, "/")
	}
	return p
}

func (p globPattern) matches(path string, isDir bool) bool {
	if p.onlyDirs && !isDir {
		return false
	}
	if p.names > 0 {
		start := len(path)
		for range p.names {
			start = strings.LastIndexByte(path[:max(start, 0)], '/')
		}
		path = path[start+1:]
	}
	return doublestar.MatchUnvalidated(p.glob, path)
}
