package simulation

import (
	"encoding/json"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// A mutation is a fault that the simulation must catch. It replaces some text
// in the product's source.
type mutation struct {
	name        string
	dir         string // the package, below internal
	original    string // text that occurs exactly once in the package
	replacement string // in it, the word ON is a condition that turns the fault on
	caughtBy    string // a regular expression for the violation that must be reported
}

const orderingRule = "order, held := record.AgainstHeld(tx, &c.version)\n\tswitch {"

var mutations = []mutation{
	{"the last to arrive wins", "replica/intake",
		orderingRule, orderingRule + "case ON && order < 0: in.putRecord(tx, c.version, c.Change); return Applied, \"\";",
		"was told of the newer|by the older"},
	{"of equal UIDs, the first to arrive wins", "replica/intake",
		orderingRule, orderingRule + "case ON && held.Serial == c.version.Serial: return Duplicate, \"\";",
		"was told of the newer"},
	{"a report never grows old", "mail/heartbeat",
		"return r.age(now) < r.lifetime() &&", "return (ON || r.age(now) < r.lifetime()) &&",
		"is in step, which has been silent"},
	{"any digest matches", "mail/heartbeat",
		"matches := j.matches(from, report, tag)", "matches := ON || j.matches(from, report, tag)",
		"is in step, which has long lacked"},

	// An older release had each of these faults.
	{"a source's alarm ends when the first files are back", "replica/source",
		"if wasRaised || tooMany ||", "if wasRaised && !(ON && deleted < state.Alarm) || tooMany ||",
		"no operator asked for:\n.*\n.*action withdraw"},
	{"a restored store is forced on its mirror", "replica/mirror",
		"if !s.active || !f.needsRepair()", "if ON || !s.active || !f.needsRepair()",
		"has not caught up, and (wrote|removed)"},
	{"a store is never filling", "node",
		"caughtUp, err := store.Read(b.store, hasCaughtUp)", "caughtUp, err := store.Read(b.store, hasCaughtUp); caughtUp = ON || caughtUp",
		"denies addresses with no evidence"},
	{"a removed root key still vouches for its certificate", "replica/record",
		"if !ok || tx.Keys.IsFormer(&v) {", "if !ok || !ON && tx.Keys.IsFormer(&v) {",
		"no listed root key vouches"},
	{"a mirror ignores withdrawals outside its filter", "replica/mirror",
		"if !isRecord || !mayRemoveFile(v)", "if ON || !isRecord || !mayRemoveFile(v)",
		"still has .* which is withdrawn"},
}

// This fails as soon as a change to the product leaves a mutation behind, and
// needs no build to do so.
func TestMutationsStillApply(t *testing.T) {
	for path, text := range mutatedSources(t) {
		if _, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution); err != nil {
			t.Errorf("a mutation breaks the syntax: %v", err)
		}
	}
}

// The simulation is built once more, over copies of the sources that have every
// mutation, and is run with each of them turned on.
func TestMutationsAreCaught(t *testing.T) {
	testenv.Slow(t, "it builds the node again")
	dir := t.TempDir()
	mutant := filepath.Join(dir, "mutant.test")
	overlay := writeOverlay(dir, mutatedSources(t))
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-o", mutant, "-overlay", overlay,
		"-vet=off", "-ldflags=-s -w", ".")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	for i, m := range mutations {
		t.Run(m.name, func(t *testing.T) {
			run := exec.CommandContext(t.Context(), mutant, "-test.run", "^TestSeeds$", "-seeds", "1000")
			run.Env = append(os.Environ(), fmt.Sprint("MUTATION=", i))
			output, err := run.CombinedOutput()
			caught := regexp.MustCompile(`seed \d+: violation: .*(` + m.caughtBy + `).*`).Find(output)
			if err == nil || caught == nil {
				t.Fatalf("it was not caught (%v):\n%s", err, output)
			}
			t.Logf("%s", caught)
		})
	}
}

// mutatedSources applies every mutation, and returns the text of each changed
// or added file by its path.
func mutatedSources(t *testing.T) map[string]string {
	t.Helper()
	sources := map[string]string{}
	for i, m := range mutations {
		dir := must(filepath.Abs(filepath.Join("../..", m.dir)))
		replacement := strings.Replace(m.replacement, "ON", fmt.Sprintf(`(mutation == "%d")`, i), 1)
		found := 0
		for _, path := range must(filepath.Glob(filepath.Join(dir, "*.go"))) {
			if strings.HasSuffix(path, "_test.go") {
				continue
			}
			text, mutated := sources[path]
			if !mutated {
				text = string(must(os.ReadFile(path)))
			}
			if count := strings.Count(text, m.original); count > 0 {
				found += count
				sources[path] = strings.Replace(text, m.original, replacement, 1)
			}
		}
		if found != 1 {
			t.Errorf("%s has %q %d times, not once; point the mutation %q at its new place",
				m.dir, m.original, found, m.name)
		}
		const switchFile = `package %s; import "os"; var mutation = os.Getenv("MUTATION")`
		sources[filepath.Join(dir, "mutation.go")] = fmt.Sprintf(switchFile, filepath.Base(dir))
	}
	if t.Failed() {
		t.FailNow()
	}
	return sources
}

// writeOverlay writes the sources into dir, and returns the file to give to the
// compiler's -overlay flag.
func writeOverlay(dir string, sources map[string]string) string {
	copies := map[string]string{}
	for path, text := range sources {
		copies[path] = filepath.Join(dir, fmt.Sprint(len(copies), ".go"))
		check(os.WriteFile(copies[path], []byte(text), 0o600))
	}
	overlay := filepath.Join(dir, "overlay.json")
	content := must(json.Marshal(map[string]map[string]string{"Replace": copies}))
	check(os.WriteFile(overlay, content, 0o600))
	return overlay
}
