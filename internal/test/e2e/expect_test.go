package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// awaitFiles waits until a directory holds the records, byte for byte and
// readable by a web server.
func awaitFiles(t *testing.T, dir string, records ...record) {
	t.Helper()
	for _, r := range records {
		testenv.Eventually(t, dir+" holds "+r.name, func() bool { return r.isIn(dir) })
		info, err := os.Stat(filepath.Join(dir, r.name))
		if check(t, err); info.Mode() != 0o644 {
			t.Fatalf("%s in %s has mode %v", r.name, dir, info.Mode())
		}
	}
}

func (n *node) awaitServing(records ...record) {
	n.t.Helper()
	awaitFiles(n.t, n.Path("www"), records...)
}

// awaitServingOnly also waits until the mirror holds nothing else.
func (n *node) awaitServingOnly(records ...record) {
	n.t.Helper()
	n.awaitServing(records...)
	testenv.Eventually(n.t, n.Name+" serves nothing else", func() bool {
		entries, err := os.ReadDir(n.Path("www"))
		return err == nil && len(entries) == len(records)
	})
}

func (n *node) lacks(r record) bool {
	_, err := os.Lstat(n.Path("www", r.name))
	return os.IsNotExist(err)
}

func (n *node) wantLacking(records ...record) {
	n.t.Helper()
	for _, r := range records {
		if !n.lacks(r) {
			n.t.Errorf("%s serves %s", n.Name, r.name)
		}
	}
}

func (n *node) wantServing(records ...record) {
	n.t.Helper()
	for _, r := range records {
		if !r.isIn(n.Path("www")) {
			n.t.Errorf("%s does not serve %s as it was published", n.Name, r.name)
		}
	}
}

// awaitLog waits for one line that holds all the phrases.
func (n *node) awaitLog(phrases ...string) {
	n.t.Helper()
	testenv.Eventually(n.t, n.Name+" logs "+strings.Join(phrases, " … "), func() bool { return hasLine(n.log(), phrases...) })
}

func (n *node) awaitStatus(what string, holds func(status.Report) bool) (report status.Report) {
	n.t.Helper()
	satisfied := false
	defer func() {
		if !satisfied {
			n.t.Logf("last status of %s: %+v", n.Name, report)
		}
	}()
	testenv.Eventually(n.t, "the status of "+n.Name+" shows "+what, func() bool {
		report = n.status()
		satisfied = holds(report)
		return satisfied
	})
	return report
}

func (n *node) awaitProblem(phrases ...string) {
	n.t.Helper()
	n.awaitStatus(strings.Join(phrases, " … "), func(r status.Report) bool {
		return hasLine(strings.Join(r.Problems, "\n"), phrases...)
	})
}

func (n *node) awaitInStep() status.Report {
	n.t.Helper()
	return n.awaitStatus("no problem", func(r status.Report) bool { return r.InStep })
}

// awaitConnected waits for a session on every link.
func (n *node) awaitConnected() {
	n.t.Helper()
	n.awaitStatus("every link connected", func(r status.Report) bool {
		return !slices.ContainsFunc(r.Links, func(l status.Link) bool { return l.State != status.Connected })
	})
}

// flush returns once the other node has tossed all that this one had for it,
// since netmail never overtakes changes.
func (n *node) flush(other *node) {
	n.t.Helper()
	n.trace(other.Address)
}

// patient is a timeout that only a failure reaches.
const patient = "--timeout=2m"

// trace returns the addresses on the way to one that must answer.
func (n *node) trace(address string) (hops []string) {
	n.t.Helper()
	_, lines, _ := strings.Cut(n.run("trace", patient, address), "\n")
	for line := range strings.Lines(lines) {
		hops = append(hops, strings.Fields(line)[1])
	}
	return hops
}

func (n *node) wantRoute(hops ...string) {
	n.t.Helper()
	if got := n.trace(hops[len(hops)-1]); !slices.Equal(got, hops) {
		n.t.Errorf("netmail from %s went by %v, want %v", n.Name, got, hops)
	}
}

func hasLine(text string, phrases ...string) bool {
	for line := range strings.Lines(text) {
		if !slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(line, phrase) }) {
			return true
		}
	}
	return false
}

func wantLine(t *testing.T, text string, phrases ...string) {
	t.Helper()
	if !hasLine(text, phrases...) {
		t.Errorf("no line holds %q in:\n%s", phrases, text)
	}
}

// filesUnder returns the regular files in a tree, which need not exist.
func filesUnder(dir string) (paths []string) {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}
