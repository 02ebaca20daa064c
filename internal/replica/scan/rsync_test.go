package scan

import (
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

var (
	trickyNames = []string{"a", "b", "ab", "a.log", "1", ".env", "é", "\xe9", "a b", "- a", "{a}", "[a]", "*", `a\b`, "]", "-", "A"}

	patternParts = []string{
		"/", "/", "/", "*", "*", "**", "***", "?", "??", ".log", "[a-b]", "[!a]", "[^1]", "[]a]", "[a-]", "[b-a]", `[\]]`,
		"[[:digit:]]", "[![:alpha:]]", "[[:upper:][:punct:]]", "[[:a]", "[é]", `\`, `\*`, "[", "{a,b}",
	}
)

func growTree(t *testing.T, random *rand.Rand, dir string, depth int) {
	for _, name := range trickyNames {
		path := filepath.Join(dir, name)
		switch choice := random.IntN(8); {
		case choice < 2 && depth > 0:
			check(t, os.Mkdir(path, 0o755))
			growTree(t, random, path, depth-1)
		case choice < 5:
			check(t, os.WriteFile(path, nil, 0o644))
		}
	}
}

func randomPattern(random *rand.Rand) string {
	var text strings.Builder
	if random.IntN(10) == 0 {
		text.WriteString("- ")
	}
	for range 1 + random.IntN(4) {
		parts := patternParts
		if random.IntN(3) == 0 {
			parts = trickyNames
		}
		text.WriteString(parts[random.IntN(len(parts))])
	}
	return text.String()
}

// keptByRsync returns the sorted paths that rsync would copy.
func keptByRsync(t *testing.T, rsync, dir, pattern string) []string {
	cmd := exec.CommandContext(t.Context(), rsync, "-rn8", "--out-format=%n", "--exclude="+pattern, dir+"/", t.TempDir())
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	out, err := cmd.Output()
	check(t, err)
	var paths []string
	for line := range strings.Lines(string(out)) {
		paths = append(paths, strings.TrimRight(line, "/\n"))
	}
	slices.Sort(paths)
	return paths
}

// keptBy returns the sorted paths that a matcher does not leave out.
func keptBy(t *testing.T, dir string, matches func(path string, isDir bool) bool) []string {
	var paths []string
	check(t, filepath.WalkDir(dir, func(full string, e fs.DirEntry, err error) error {
		path, isBelow := strings.CutPrefix(full, dir+"/")
		switch {
		case err != nil || !isBelow:
			return err
		case !matches(path, e.IsDir()):
			paths = append(paths, path)
		case e.IsDir():
			return fs.SkipDir
		}
		return nil
	}))
	slices.Sort(paths)
	return paths
}

func TestPatternsMatchWhatRsyncMatches(t *testing.T) {
	rsync := testenv.Program(t, "rsync")
	for seed := range testenv.Size(12, 2) {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		dir := t.TempDir()
		growTree(t, random, dir, 3)
		for range 25 {
			text := randomPattern(random)
			pattern, err := ParsePattern(text)
			if err != nil {
				continue
			}
			got, want := keptBy(t, dir, pattern.rsync.matches), keptByRsync(t, rsync, dir, text)
			if !slices.Equal(got, want) {
				t.Errorf("seed %d: %q keeps %d paths, and %d with rsync", seed, text, len(got), len(want))
			}
		}
	}
}

func TestPatternsThatCannotBeHonouredAreRefused(t *testing.T) {
	for _, text := range []string{"", "/", "./", "- ", "!", "+ *.html", "[a", "[[:digits:]]", `*\`} {
		if _, err := ParsePattern(text); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}

func TestAFileOfPatterns(t *testing.T) {
	patterns, err := ParsePatterns("# comment\n; another\n\n*.tmp\r\n- .env\n last")
	check(t, err)
	var got []string
	for _, p := range patterns {
		got = append(got, p.String())
	}
	if !slices.Equal(got, []string{"*.tmp", "- .env", " last"}) {
		t.Errorf("read %q", got)
	}
}
