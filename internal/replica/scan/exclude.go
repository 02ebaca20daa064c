package scan

import (
	"fmt"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// Pattern leaves paths out, as rsync's --exclude does. It matches the end of a
// path, or all of it if it starts with "/". One that ends in "/" matches only
// directories. "*" stays within a name, and "**" stands for any number of names.
type Pattern struct {
	glob     string
	names    int // how many names at the end of a path glob must match; 0 for all
	onlyDirs bool
}

// ParsePattern reads a pattern.
func ParsePattern(text string) (Pattern, error) {
	glob, onlyDirs := strings.CutSuffix(text, "/")
	glob = strings.TrimPrefix(glob, "./")
	glob, anchored := strings.CutPrefix(glob, "/")
	p := Pattern{glob: glob, onlyDirs: onlyDirs}
	switch {
	case glob == "" || !doublestar.ValidatePattern(glob):
		return p, fmt.Errorf(`%q is no pattern; write one such as "*.tmp", "cache/" or "/drafts"`, text)
	case anchored || strings.HasPrefix(text, "./"):
	// It must match the whole path as it stands.
	case strings.Contains(glob, "**"):
		p.glob = "**/" + glob
	default:
		p.names = 1 + strings.Count(glob, "/")
	}
	return p, nil
}

func (p Pattern) matches(path string, isDir bool) bool {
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
