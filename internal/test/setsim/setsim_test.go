package setsim

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

var (
	seedCount = flag.Int("seeds", 0, "how many seeds to run (default 3, or 20 in a full run)")
	firstSeed = flag.Int("from", 1, "the first seed")
	onlySeed  = flag.Int("seed", 0, "run this seed alone, and print its log")
	stopEarly = flag.Bool("stop", false, "start no more seeds once one has failed")
)

// TestMain puts each host on a modelled disk.
func TestMain(m *testing.M) {
	testenv.SkipResultCache()
	sets.MinFilesForSpares = 1
	restoreSteps := durable.Intercept(stepOnDisk)
	defer restoreSteps()
	restoreSpace := diskspace.Intercept(measureDisk)
	defer restoreSpace()
	m.Run()
}

func TestSeeds(t *testing.T) {
	if *onlySeed != 0 {
		w := simulate(t, *onlySeed)
		t.Log(strings.Join(w.log, "\n"))
		return
	}
	hasFailed := t.Failed
	for i := range cmp.Or(*seedCount, testenv.Size(20, 3)) {
		seed := *firstSeed + i
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			t.Parallel()
			if *stopEarly && hasFailed() {
				t.Skip("another seed has failed")
			}
			simulate(t, seed)
		})
	}
}

// The folder is for histories that once failed.
func TestSavedHistories(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.events")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".events"), func(t *testing.T) {
			list, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			w := replay(t, string(list))
			t.Log(strings.Join(w.log, "\n"))
		})
	}
}

// This fails if an event makes a choice that is not recorded.
func TestReplayRepeatsASeed(t *testing.T) {
	t.Parallel()
	first := simulate(t, 1)
	second := replay(t, first.events.String())
	if len(first.log) == 0 || !slices.Equal(first.log, second.log) {
		t.Errorf("the seed logged %d lines, and its replay %d that differ", len(first.log), len(second.log))
	}
}

// simulate generates and plays the history of a seed.
func simulate(t *testing.T, seed int) *world {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	w := newWorld(t, history.Record(random))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("to replay seed %d, save these lines as testdata/NAME.events:\n%s", seed, w.events)
		}
	})
	w.generate(random)
	return w
}

// replay plays a list of events.
func replay(t *testing.T, list string) *world {
	events, err := history.Parse(list)
	if err != nil {
		t.Fatal(err)
	}
	w := newWorld(t, events)
	for name := range events.Replay() {
		w.play(name)
	}
	w.check(events.Err())
	return w
}
