package simulation

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A mutation is a fault that the simulation must catch: a piece of one package
// is replaced by another, in which the word ON turns the fault on.
type mutation struct {
	name, dir    string
	sound, wrong string
	caughtBy     string
}

const orderingRule = "switch order, held := record.AgainstHeld(tx, &c.version); {"

var mutations = []mutation{
	{"the last to arrive wins", "replica/intake",
		orderingRule, orderingRule + "case ON && order < 0: in.putRecord(tx, c.version, c.Change); return Applied, \"\";",
		"was told of the newer|by the older"},
	{"of equal UIDs, the first to arrive wins", "replica/intake",
		orderingRule, orderingRule + "case ON && held.Serial == c.version.Serial: return Duplicate, \"\";",
		"was told of the newer"},
	{"a report never grows old", "mail/heartbeat",
		"return r.age(h) < life &&", "return (ON || r.age(h) < life) &&",
		"is in step, which has been silent"},
	{"any digest matches", "mail/heartbeat",
		"matches := w.matches(from, report, tag)", "matches := ON || w.matches(from, report, tag)",
		"is in step, which has long lacked"},

	// The first release had each of these.
	{"a source's alarm ends when the first files are back", "replica/source",
		"(m.Alarm > 0 ||", "(m.Alarm > 0 && !(ON && gone < m.Alarm) ||",
		"no operator asked for:\n.*\n.*action withdraw"},
	{"a restored store is forced on its mirror", "replica/mirror",
		"case !c.applies ||", "case ON || !c.applies ||",
		"has not caught up, and (wrote|removed)"},
	{"a store is never filling", "node",
		"return n.hasCaughtUp(", "return ON || n.hasCaughtUp(",
		"denies addresses with no evidence"},
	{"a removed root key still vouches for its certificate", "replica/record",
		"if !ok || tx.IsFormer(&v) {", "if !ok || !ON && tx.IsFormer(&v) {",
		"no listed root key vouches"},
	{"a mirror ignores withdrawals outside its filter", "replica/mirror",
		"if !taken && (", "if !taken && (ON ||",
		"still has .* which is withdrawn"},
}

// The simulation is built once more, over copies of the sources that have every
// mutation, and is run with each of them turned on.
func TestMutationsAreCaught(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds the node again")
	}
	dir := t.TempDir()
	mutant := filepath.Join(dir, "mutant.test")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-o", mutant, "-overlay", writeOverlay(t, dir), "-vet=off", "-ldflags=-s -w", ".")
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

func writeOverlay(t *testing.T, dir string) (path string) {
	texts := map[string]string{}
	for i, m := range mutations {
		pkg, found := must(filepath.Abs(filepath.Join("../..", m.dir))), 0
		for _, file := range must(filepath.Glob(filepath.Join(pkg, "*.go"))) {
			text, mutated := texts[file]
			if !mutated {
				text = string(must(os.ReadFile(file)))
			}
			if count := strings.Count(text, m.sound); count > 0 {
				found += count
				texts[file] = strings.Replace(text, m.sound, strings.Replace(m.wrong, "ON", fmt.Sprintf(`(mutation == "%d")`, i), 1), 1)
			}
		}
		if found != 1 {
			t.Fatalf("%s no longer has %q once; point %q at its new place", m.dir, m.sound, m.name)
		}
		texts[filepath.Join(pkg, "mutation.go")] = "package " + filepath.Base(pkg) + `; import "os"; var mutation = os.Getenv("MUTATION")`
	}
	replace := map[string]string{}
	for file, text := range texts {
		replace[file] = filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		check(os.WriteFile(replace[file], []byte(text), 0o600))
	}
	path = filepath.Join(dir, "overlay.json")
	check(os.WriteFile(path, must(json.Marshal(map[string]map[string]string{"Replace": replace})), 0o600))
	return path
}
