package powercut

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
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
	return releasetest.Release(n, edition(number), publisherKey, time.Now())
}

func setOf(n *node.Node) *sets.Set { return n.Sets.Find(releasetest.Name) }

func showSet(r *runner) error {
	if err := setOf(r.subject).Advance(context.Background()); err != nil {
		return err
	}
	r.editions = r.editions[len(r.editions)-1:]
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

// checkSet finds one edition in the mirror, and none before the last reported as shown.
func (r *runner) checkSet() {
	if r.docroot != nil && r.docroot.Compare(r.config.Sets[0].Mirror) == nil {
		return
	}
	if r.config.Sets[0].InPlace && (len(r.editions) > 1 || r.docroot != nil) {
		r.checkFilesAreWhole()
		return
	}
	if !slices.ContainsFunc(r.editions, func(number int) bool { return edition(number).Compare(r.config.Sets[0].Mirror) == nil }) {
		fail("the set is none of the editions %v: %v", r.editions, must(settest.Read(r.config.Sets[0].Mirror)))
	}
}

func (r *runner) checkSetsAgree() {
	for _, n := range []*node.Node{r.subject, r.peer} {
		check(setOf(n).Advance(context.Background()))
		check(edition(r.editions[len(r.editions)-1]).Compare(n.Config.Sets[0].Mirror))
	}
}
