package powercut

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// These editions have more than a number.
const (
	// One path changes its type, and others come and go.
	withFile      = 50
	withDirectory = 51
	// There are too many files and directories to sync one by one.
	withManyDirs = 52
	// These are released with --archive, so that the file can be shared under its new name.
	withFilm        = 60
	withRenamedFilm = 61
)

var film = settest.Noise(1, treedir.MinSharedSize)

// mirrorScenarios are those of a mirror in place, and of adoption.
func mirrorScenarios() []scenario {
	names := []durable.Op{durable.OpSyncDir}
	namesAndContent := []durable.Op{durable.OpSyncDir, durable.OpSyncFile}
	shown := func(number int) []action { return []action{inPlace(true), releases(number), showSet} }
	everything := []durable.Op{durable.OpSyncAll}
	if !durable.CanSyncAll {
		everything = names
	}
	none := []durable.Op{}
	filmShown := []action{inPlace(true), reconcile, releases(withFilm), showSet, rememberFilm}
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
			name:     "many directories in place",
			reliesOn: everything,
			given:    append(shown(1), releases(withManyDirs)),
			actions:  []action{showSet},
		},
		{
			name:     "rename in place",
			reliesOn: names,
			given:    append(slices.Clip(filmShown), releases(withRenamedFilm)),
			actions:  []action{showSet},
			expect:   sharesFilm,
		},
		{
			name:     "rename of a damaged file in place",
			reliesOn: namesAndContent,
			given:    append(slices.Clip(filmShown), damageFilm, releases(withRenamedFilm)),
			actions:  []action{showSet},
		},
		{
			name:     "withdrawal in place",
			reliesOn: names,
			given:    append(shown(1), releases(withdrawn)),
			actions:  []action{showSet},
		},
		{
			name:     "journal inside a mirror in place",
			reliesOn: namesAndContent,
			given:    []action{inPlace(true), makeMountPoint, releases(1)},
			actions:  []action{showSet, releases(2), showSet},
		},
		{
			name:     "broken link to in place",
			reliesOn: []durable.Op{durable.OpSyncFile},
			given:    []action{releases(1), showSet, removeTrees, inPlace(true)},
			actions:  []action{showSet},
		},
		{
			name:     "withdrawal from in place to link",
			reliesOn: names,
			given:    append(shown(1), releases(withdrawn), inPlace(false)),
			actions:  []action{showSet},
		},
		{
			name:     "link to in place",
			reliesOn: none,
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
			expect:   func(r *runner) { check(docroot().Compare(r.setMirror() + ".old")) },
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
	check(r.docroot.Write(r.setMirror()))
	// In place, this file needs only another time.
	check(os.Chtimes(r.setMirror()+"/same", longAgo, longAgo))
	r.disk.persisted.syncAll()
	return nil
}

// makeMountPoint leaves the node a mirror that it may write, in a directory that it may not.
func makeMountPoint(r *runner) error {
	check(os.MkdirAll(r.setMirror(), 0o755))
	r.disk.persisted.syncAll()
	r.disk.readOnly = filepath.Dir(r.setMirror())
	return nil
}

// removeTrees leaves a linked mirror leading nowhere.
func removeTrees(r *runner) error {
	check(os.RemoveAll(filepath.Join(filepath.Dir(r.setMirror()), ".shop.trees")))
	r.disk.persisted.syncAll()
	r.editions = slices.Insert(r.editions, 0, 0)
	return nil
}

func rememberFilm(r *runner) (err error) {
	r.film, err = os.Stat(r.setMirror() + "/film")
	return err
}

// sharesFilm checks that the scenario does what it is for. After a fault the film may
// have to be written anew.
func sharesFilm(r *runner) {
	if !r.disk.hasFailed() && !os.SameFile(r.film, must(os.Stat(r.setMirror()+"/dir/film"))) {
		fail("the renamed file was written anew")
	}
}

// damageFilm changes the file's content, and neither its size nor its time.
func damageFilm(r *runner) error {
	r.docroot = edition(withFilm).With("film", settest.Noise(2, len(film)))
	check(os.WriteFile(r.setMirror()+"/film", []byte(r.docroot["film"]), 0o644))
	check(os.Chtimes(r.setMirror()+"/film", longAgo, longAgo))
	r.disk.persisted.syncAll()
	return nil
}

func adopt(r *runner) error {
	if _, err := setOf(r.subject).Adopt(context.Background(), false); err != nil {
		return err
	}
	return showSet(r)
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
	found := readSet(r.config)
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
