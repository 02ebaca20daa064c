package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// twoHops is a primary, a hub with no mirror, and a leaf. The primary's second
// source is for lone changes.
type twoHops struct {
	*relay
	hub, leaf *cluster.Node
	lone      string
}

// newTwoHops adds the TOML in tables to the primary and the hub, and that in
// leafTables to the leaf.
func (b *bench) newTwoHops(source string, count int, speed linkSpeed, tables, leafTables string) *twoHops {
	t := &twoHops{relay: b.newRelay(source, count), lone: b.folder("lone")}
	t.primary.Tables += fmt.Sprintf("[[source]]\npath = %q\n", t.lone) + tables
	t.hub = t.add()
	t.hub.Tables = tables
	check(t.primary.CallsPinned(t.hub))
	t.leaf = t.addBehind(t.hub)
	t.leaf.Tables += leafTables
	if speed == overSlowLine {
		t.slowDown(t.primary, t.hub)
		t.slowDown(t.hub, t.leaf)
	}
	t.start(t.leaf, t.hub)
	return t
}

// trickle publishes a new record every half second, from when the leaf has its
// certificate until stop, which returns how long each took.
func (t *twoHops) trickle(records [][]byte) (stop func() []time.Duration) {
	done, result := make(chan struct{}), make(chan []time.Duration, 1)
	has := func(name string) bool {
		_, err := os.Stat(t.leaf.Path("www", name))
		return err == nil
	}
	go func() {
		var delays []time.Duration
		defer func() { result <- delays }()
		for len(records) > 0 {
			select {
			case <-done:
				return
			case <-time.After(500 * time.Millisecond):
			}
			if !has("demo.certificate.fnc") {
				continue
			}
			name, began := string(must(fnsl.Parse(records[0])).Name), time.Now()
			check(cluster.Put(t.lone, records[0]))
			records = records[1:]
			for !has(name) && time.Since(began) < time.Minute {
				time.Sleep(5 * time.Millisecond)
			}
			delays = append(delays, time.Since(began))
		}
	}()
	return func() []time.Duration {
		close(done)
		return <-result
	}
}

func (b *bench) copyRecordsWithChanges(source string, speed linkSpeed, lone [][]byte) (time.Duration, []time.Duration) {
	t := b.newTwoHops(source, b.records, speed, "", "")
	defer t.stop()
	stop := t.trickle(lone)
	took, _ := t.copyTo(t.leaf)
	return took, stop()
}

func (b *bench) copySetWithChanges(speed linkSpeed, lone [][]byte) (time.Duration, []time.Duration) {
	const table = "\n[[set]]\nname = \"tree\"\nkeys = [\"../publisher.pub.pem\"]\n"
	t := b.newTwoHops(b.source(1), 1, speed, table, table+"mirror = \"tree\"\n")
	defer t.stop()
	t.copyTo(t.leaf)
	began := time.Now()
	stop := t.trickle(lone)
	b.output(b.program, "--config", t.primary.ConfigPath(), "release", "tree", b.goSources(),
		"--key", filepath.Join(t.Dir, "publisher.pem"))
	b.awaitFile(t.leaf.Path("tree"))
	return time.Since(began), stop()
}

// overtake times lone changes across two hops during a first copy, and the copy
// with and without them.
func (b *bench) overtake() {
	var numbers []int
	for i := range 100 {
		numbers = append(numbers, 10*b.records+i)
	}
	lone := b.corpus.sign(numbers, func(number int) int { return number })
	source := b.source(b.records)
	copyRecords := func(speed linkSpeed, lone [][]byte) (time.Duration, []time.Duration) {
		return b.copyRecordsWithChanges(source, speed, lone)
	}
	cases := []struct {
		what string
		copy func(speed linkSpeed, lone [][]byte) (time.Duration, []time.Duration)
	}{
		{what: fmt.Sprint(b.records, " records"), copy: copyRecords},
		{what: "a set", copy: b.copySetWithChanges},
	}
	for _, c := range cases {
		for _, speed := range []linkSpeed{overLoopback, overSlowLine} {
			where, runs := "on loopback", b.runs
			if speed == overSlowLine {
				where = "at 8 Mbit/s"
				runs = 1 // the line decides, so one run is like the next
			}
			var alone, withChanges, delays []time.Duration
			alternate(runs, func() {
				took, _ := c.copy(speed, nil)
				alone = append(alone, took)
			}, func() {
				took, some := c.copy(speed, lone)
				withChanges = append(withChanges, took)
				delays = append(delays, some...)
			})
			b.table.add(fmt.Sprintf("One change over 2 hops, during a first copy of %s %s", c.what, where),
				fmt.Sprintf("%s, at most %s; the copy %s", brief(median(delays)), brief(slices.Max(delays)), spread(withChanges)),
				"the copy alone: "+spread(alone), ratio(median(withChanges), median(alone))+" the time")
		}
	}
}
