// Package mutation shows that a simulation catches faults. It builds the
// simulation over copies of the product's sources that have those faults, each
// behind a switch, and runs it with one switch on at a time.
//
// It is for the tests of a package directly below internal/test.
package mutation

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
)

// A Mutation is a fault that a simulation must catch. It replaces some text in
// the product's source.
type Mutation struct {
	Name        string
	Dir         string // the package, below internal
	Original    string // text that occurs exactly once in the package
	Replacement string // in it, the word ON is a condition that turns the fault on
	CaughtBy    string // a regular expression for the failure that must be reported
}

// CheckApplies fails as soon as a change to the product leaves a mutation behind,
// and needs no build to do so.
func CheckApplies(t *testing.T, mutations []Mutation) {
	t.Helper()
	for path, text := range mutatedSources(t, mutations) {
		if _, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution); err != nil {
			t.Errorf("a mutation breaks the syntax: %v", err)
		}
	}
}

// CheckCaught runs the tests of the current package with the given arguments, once
// for each mutation. Each run must fail, and print the regular expression prefix
// followed by the mutation's CaughtBy.
func CheckCaught(t *testing.T, mutations []Mutation, prefix string, args ...string) {
	t.Helper()
	dir := t.TempDir()
	mutant := filepath.Join(dir, "mutant.test")
	overlay := writeOverlay(t, dir, mutatedSources(t, mutations))
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-o", mutant, "-overlay", overlay,
		"-vet=off", "-ldflags=-s -w", ".")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	for i, m := range mutations {
		t.Run(m.Name, func(t *testing.T) {
			run := exec.CommandContext(t.Context(), mutant, args...)
			run.Env = append(os.Environ(), fmt.Sprint("MUTATION=", i))
			output, err := run.CombinedOutput()
			caught := regexp.MustCompile(prefix + `.*(` + m.CaughtBy + `).*`).Find(output)
			if err == nil || caught == nil {
				t.Fatalf("it was not caught (%v):\n%s", err, output)
			}
			t.Logf("%s", caught)
		})
	}
}

// mutatedSources applies every mutation, and returns the text of each changed
// or added file by its path.
func mutatedSources(t *testing.T, mutations []Mutation) map[string]string {
	t.Helper()
	sources := map[string]string{}
	for i, m := range mutations {
		dir, err := filepath.Abs(filepath.Join("../..", m.Dir))
		check(t, err)
		replacement := strings.Replace(m.Replacement, "ON", fmt.Sprintf(`(mutation == "%d")`, i), 1)
		if found := replaceIn(t, sources, dir, m.Original, replacement); found != 1 {
			t.Errorf("%s has %q %d times, not once; point the mutation %q at its new place",
				m.Dir, m.Original, found, m.Name)
		}
		const switchFile = `package %s; import "os"; var mutation = os.Getenv("MUTATION")`
		sources[filepath.Join(dir, "mutation.go")] = fmt.Sprintf(switchFile, filepath.Base(dir))
	}
	if t.Failed() {
		t.FailNow()
	}
	return sources
}

// replaceIn replaces text in the package in dir, and says how often it occurs there.
// The changed files go into sources, which takes precedence over the disk.
func replaceIn(t *testing.T, sources map[string]string, dir, original, replacement string) (found int) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	check(t, err)
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		text, isMutated := sources[path]
		if !isMutated {
			content, err := os.ReadFile(path)
			check(t, err)
			text = string(content)
		}
		if count := strings.Count(text, original); count > 0 {
			found += count
			sources[path] = strings.Replace(text, original, replacement, 1)
		}
	}
	return found
}

// writeOverlay writes the sources into dir, and returns the file to give to the
// compiler's -overlay flag.
func writeOverlay(t *testing.T, dir string, sources map[string]string) string {
	t.Helper()
	copies := map[string]string{}
	for path, text := range sources {
		copies[path] = filepath.Join(dir, fmt.Sprint(len(copies), ".go"))
		check(t, os.WriteFile(copies[path], []byte(text), 0o600))
	}
	content, err := json.Marshal(map[string]map[string]string{"Replace": copies})
	check(t, err)
	overlay := filepath.Join(dir, "overlay.json")
	check(t, os.WriteFile(overlay, content, 0o600))
	return overlay
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
