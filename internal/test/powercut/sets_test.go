package powercut

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func setScenarios() []scenario {
	state := []durable.Op{durable.OpSyncDir, durable.OpSyncFile}
	tree := []durable.Op{durable.OpSyncDir, durable.OpSyncAll}
	if !durable.CanSyncAll {
		tree = state
	}
	history := []action{start}
	for number := 1; number <= sets.DefaultKeep+1; number++ {
		history = append(history, releases(number))
	}
	return append(mirrorScenarios(), []scenario{
		{name: "release", reliesOn: state, actions: []action{releases(1), send}},
		{name: "parcels", reliesOn: state, given: []action{peerReleases(1), peerSends}, actions: []action{tossInbound}},
		{name: "first tree", reliesOn: tree, given: []action{releases(1)}, actions: []action{showSet}},
		{name: "switch", reliesOn: tree, given: []action{releases(1), showSet, releases(2)}, actions: []action{showSet}},
		{
			name:     "switch to a spare tree",
			reliesOn: tree,
			given:    []action{releases(1), showSet, prepareSpares, releases(2)},
			actions:  []action{showSet, prepareSpares},
		},
		{
			name:     "withdrawn set",
			reliesOn: state[:0],
			given:    []action{releases(1), showSet, releases(withdrawn)},
			actions:  []action{showSet},
		},
		{name: "collection", reliesOn: state, given: history, actions: []action{collect}, expect: keepsReleasesWhole},
	}...)
}

// withdrawn is the number of the last edition, which has no files.
const withdrawn = 99

func edition(number int) settest.Files {
	if number == 0 || number == withdrawn {
		return nil
	}
	files := settest.Files{"same": "stays", "dir/number": fmt.Sprint(number)}
	switch number {
	case withFile:
		return files.With("kind", "a file").With("gone/file", "soon")
	case withDirectory:
		return files.With("kind/file", "in a directory").With("program*", "new")
	case withManyDirs:
		for i := range checkout.MaxSingleSyncs {
			files[fmt.Sprint(i, "/file")] = "one of many"
		}
	case withFilm:
		files["film"] = film
	case withRenamedFilm:
		files["dir/film"] = film
	}
	return files
}

func releases(number int) action {
	return func(r *runner) error { return r.releaseAt(r.subject, number) }
}

func peerReleases(number int) action {
	return func(r *runner) error { return r.releaseAt(r.peer, number) }
}

func (r *runner) releaseAt(n *node.Node, number int) error {
	if !slices.Contains(r.editions, number) {
		r.editions = append(r.editions, number)
	}
	if number == withFilm || number == withRenamedFilm {
		return r.releaseArchive(n, edition(number))
	}
	return releasetest.Release(n, edition(number), publisherKey, time.Now())
}

var longAgo = time.Unix(1_000_000_000, 0)

// releaseArchive releases files with --archive. They always have the same time.
func (r *runner) releaseArchive(n *node.Node, files settest.Files) error {
	source := filepath.Join(filepath.Dir(r.disk.persisted.root), "source")
	check(files.Write(source))
	for path := range files {
		check(os.Chtimes(filepath.Join(source, path), longAgo, longAgo))
	}
	d := must(releasetest.New(n, time.Now()))
	check(d.FillFrom(source, scan.Options{Archive: true}))
	_, err := d.Issue(publisherKey)
	return err
}

// reconcile runs a round to its end, from which the subject learns that the peer
// reads tree format 2.
func reconcile(r *runner) error {
	r.peer.Links[0].Reconciler.Schedule(0)
	check(r.peer.Links[0].Reconciler.OpenDueRounds())
	for _, a := range []action{peerSends, tossInbound, send, peerSends, tossInbound} {
		check(a(r))
	}
	return nil
}

func (r *runner) setMirror() string { return r.config.Sets[0].Mirror }

func setOf(n *node.Node) *sets.Set { return n.Sets.Find(releasetest.Name) }

func showSet(r *runner) error {
	if err := setOf(r.subject).Advance(context.Background()); err != nil {
		return err
	}
	r.editions = r.editions[len(r.editions)-1:]
	r.docroot = nil
	return nil
}

func prepareSpares(r *runner) error {
	setOf(r.subject).PrepareSpares(context.Background())
	return nil
}

func collect(r *runner) error { return setOf(r.subject).Maintain() }

func keepsReleasesWhole(r *runner) {
	must(setOf(r.subject).Verify(context.Background(), false))
	kept := slices.DeleteFunc(setOf(r.subject).Status().Releases, func(kept sets.Info) bool { return !kept.Whole })
	if len(kept) < sets.DefaultKeep {
		fail("only %d releases are whole", len(kept))
	}
}

// readSet returns the files in a node's mirror, without the node's own work directory.
func readSet(cfg *config.Config) settest.Files {
	files := must(settest.Read(cfg.Sets[0].Mirror))
	maps.DeleteFunc(files, func(path, _ string) bool { return strings.HasPrefix(path, ".fnsrelay/") })
	return files
}

// isEdition reports whether a node's mirror holds an edition. One with no files is
// missing or, in place, empty.
func isEdition(cfg *config.Config, found settest.Files, number int) bool {
	if edition(number) == nil && !cfg.Sets[0].InPlace {
		return found == nil
	}
	return maps.Equal(found, edition(number))
}

// checkSet finds one edition in the mirror, and none before the last reported as shown.
func (r *runner) checkSet() {
	found := readSet(r.config)
	if r.docroot != nil && maps.Equal(found, r.docroot) {
		return
	}
	if r.config.Sets[0].InPlace && (len(r.editions) > 1 || r.docroot != nil) {
		r.checkFilesAreWhole()
		return
	}
	if !slices.ContainsFunc(r.editions, func(number int) bool { return isEdition(r.config, found, number) }) {
		fail("the set is none of the editions %v: %.20q", r.editions, found)
	}
}

func (r *runner) checkSetsAgree() {
	last := r.editions[len(r.editions)-1]
	for _, n := range []*node.Node{r.subject, r.peer} {
		check(setOf(n).Advance(context.Background()))
		if found := readSet(n.Config); !isEdition(n.Config, found, last) {
			fail("%s does not end with edition %d: %.20q", n.Config.Addresses[0], last, found)
		}
	}
}
