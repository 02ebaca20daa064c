package powercut

import (
	"context"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// The editions in which one path changes its type, and others come and go.
const (
	withFile      = 50
	withDirectory = 51
)

// mirrorScenarios are those of a mirror in place, and of adoption.
func mirrorScenarios() []scenario {
	names := []durable.Op{durable.OpSyncDir}
	namesAndContent := []durable.Op{durable.OpSyncDir, durable.OpSyncFile}
	shown := func(number int) []action { return []action{inPlace(true), releases(number), showSet} }
	return []scenario{
		{
			name:     "first release in place",
			reliesOn: []durable.Op{durable.OpSyncFile},
			given:    []action{inPlace(true), releases(withFile)},
			actions:  []action{showSet},
		},
		{
			name:     "file to directory in place",
			reliesOn: namesAndContent,
			given:    append(shown(withFile), releases(withDirectory)),
			actions:  []action{showSet},
		},
		{
			name:     "directory to file in place",
			reliesOn: namesAndContent,
			given:    append(shown(withDirectory), releases(withFile)),
			actions:  []action{showSet},
		},
		{
			name:     "link to in place",
			reliesOn: []durable.Op{},
			given:    []action{releases(withFile), showSet, releases(withDirectory), inPlace(true)},
			actions:  []action{showSet},
		},
		{
			name:     "in place to link",
			reliesOn: names,
			given:    append(shown(withFile), releases(withDirectory), inPlace(false)),
			actions:  []action{showSet},
		},
		{
			name:     "adopt",
			reliesOn: names,
			given:    []action{makeDocroot, releases(withFile)},
			actions:  []action{adopt},
			expect:   func(r *runner) { check(docroot().Compare(r.config.Sets[0].Mirror + ".old")) },
		},
		{
			name:     "adopt in place",
			reliesOn: []durable.Op{durable.OpSyncFile},
			given:    []action{inPlace(true), makeDocroot, releases(withFile)},
			actions:  []action{adopt},
		},
	}
}

// inPlace sets the kind of the subject's mirror, and restarts the subject.
func inPlace(on bool) action {
	return func(r *runner) error {
		r.stop()
		r.config.Sets[0].InPlace = on
		return r.attempt(start)
	}
}

func docroot() settest.Files { return settest.Files{"same": "stays", "dir/number": "from rsync"} }

func makeDocroot(r *runner) error {
	r.docroot = docroot()
	r.editions = nil // The path must never be missing.
	err := r.docroot.Write(r.config.Sets[0].Mirror)
	r.disk.persisted.syncAll()
	return err
}

func adopt(r *runner) error {
	if _, err := setOf(r.subject).Adopt(context.Background(), false); err != nil {
		return err
	}
	if err := showSet(r); err != nil {
		return err
	}
	r.docroot = nil
	return nil
}

// checkFilesAreWhole is checkSet for a mirror in place that is between editions.
// Each file is from one of them, and none is missing that all of them have.
func (r *runner) checkFilesAreWhole() {
	var allowed []settest.Files
	for _, number := range r.editions {
		allowed = append(allowed, edition(number))
	}
	if r.docroot != nil {
		allowed = append(allowed, r.docroot)
	}
	found := must(settest.Read(r.config.Sets[0].Mirror))
	for path, content := range found {
		isFrom := func(files settest.Files) bool { return content != "" && files[path] == content }
		if !strings.HasSuffix(path, "/") && !slices.ContainsFunc(allowed, isFrom) {
			fail("%s is torn: %q", path, content)
		}
	}
	for path := range allowed[0] {
		lacks := func(files settest.Files) bool { return files[path] == "" }
		if lacks(found) && !slices.ContainsFunc(allowed, lacks) {
			fail("%s is missing", path)
		}
	}
}
