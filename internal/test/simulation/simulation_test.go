package simulation

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

var (
	firstSeed   = flag.Int("from", 1, "the first seed")
	seedCount   = flag.Int("seeds", 0, "how many seeds to run (default 12, or 120 in a full run)")
	onlySeed    = flag.Int("seed", 0, "run this seed alone, and print its log")
	maxFailures = flag.Int("failures", 1, "stop once so many seeds have failed")
	saveDir     = flag.String("save", "", "write the events of a seed that fails, or of -seed, into this folder")
)

// prepare turns off the syncs, since no power is cut here, and spares the
// collector a heap that is nearly all garbage.
func prepare(t *testing.T) (c *corpus, dir string) {
	t.Cleanup(durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		if op == durable.OpSyncFile || op == durable.OpSyncDir || op == durable.OpSyncAll {
			return nil
		}
		return run()
	}))
	before := debug.SetGCPercent(800)
	t.Cleanup(func() { debug.SetGCPercent(before) })
	return theCorpus(t), testenv.MemoryDir(t)
}

func TestMain(m *testing.M) {
	testenv.SkipResultCache()
	m.Run()
}

func TestSeeds(t *testing.T) {
	c, dir := prepare(t)
	if *onlySeed != 0 {
		result := simulate(c, dir, *onlySeed)
		t.Log(strings.Join(result.log, "\n"))
		reportSeed(t, *onlySeed, result)
		return
	}
	count := int64(cmp.Or(*seedCount, testenv.Size(60, 12)))
	const progressEvery = 250
	began := time.Now()
	var started, done, failed atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := started.Add(1); n <= count && failed.Load() < int64(*maxFailures); n = started.Add(1) {
				seed := *firstSeed + int(n) - 1
				if result := simulate(c, dir, seed); result.err != nil {
					failed.Add(1)
					reportSeed(t, seed, result)
				}
				if n := done.Add(1); n%progressEvery == 0 || n == count {
					t.Logf("%d of %d seeds in %s; %d failed", n, count, time.Since(began).Round(time.Second), failed.Load())
				}
			}
		})
	}
	workers.Wait()
}

// reportSeed fails the test if the seed failed. It writes the seed's events into
// the folder that -save names, and without one prints those of a failure.
func reportSeed(t *testing.T, seed int, result outcome) {
	if result.err != nil {
		t.Errorf("seed %d: %v", seed, result.err)
	}
	switch {
	case *saveDir != "":
		path := filepath.Join(*saveDir, fmt.Sprint(seed, ".events"))
		check(os.WriteFile(path, []byte(result.events), 0o644))
		t.Logf("its events are in %s", path)
	case result.err != nil:
		t.Logf("to replay it, save these lines as testdata/NAME.events:\n%s", result.events)
	}
}

// Each of these histories once failed. Its first line says how.
func TestSavedHistories(t *testing.T) {
	c, dir := prepare(t)
	paths := must(filepath.Glob("testdata/*.events"))
	if len(paths) == 0 {
		t.Fatal("testdata has no histories")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".events"), func(t *testing.T) {
			result := replay(c, dir, string(must(os.ReadFile(path))))
			t.Log(strings.Join(result.log, "\n"))
			if result.err != nil {
				t.Error(result.err)
			}
		})
	}
}

// This fails if the nodes are not deterministic, or if an event makes a choice
// that is not recorded.
func TestReplayRepeatsASeed(t *testing.T) {
	c, dir := prepare(t)
	for seed := 1; seed <= testenv.Size(10, 3); seed++ {
		first := simulate(c, dir, seed)
		second := replay(c, dir, first.events)
		if second.err != nil {
			t.Errorf("the replay of seed %d: %v", seed, second.err)
		}
		if len(first.log) == 0 || !slices.Equal(first.log, second.log) {
			t.Errorf("seed %d logged %d lines, and its replay %d that differ", seed, len(first.log), len(second.log))
		}
	}
}
