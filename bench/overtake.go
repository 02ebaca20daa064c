package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

func (b *bench) newTwoHops(source string, count int, slow bool, tables func(leaf bool) string) *twoHops {
	t := &twoHops{relay: b.newRelay(source, count), lone: b.folder("lone")}
	t.primary.Tables += fmt.Sprintf("[[source]]\npath = %q\n", t.lone) + tables(false)
	t.hub = t.add()
	t.hub.Tables = tables(false)
	check(t.primary.CallsPinned(t.hub))
	t.leaf = t.addBehind(t.hub)
	t.leaf.Tables += tables(true)
	if slow {
		t.slowDown(t.primary, t.hub)
		t.slowDown(t.hub, t.leaf)
	}
	t.start(t.leaf, t.hub)
	return t
}

// pester publishes a new record every half second, from when the leaf has its
// certificate until stop, which returns how long each took.
func (t *twoHops) pester(records [][]byte) (stop func() []time.Duration) {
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
			for records = records[1:]; !has(name) && time.Since(began) < time.Minute; {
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

func (b *bench) copyRecordsPestered(source string, slow bool, lone [][]byte) (time.Duration, []time.Duration) {
	t := b.newTwoHops(source, b.records, slow, func(bool) string { return "" })
	defer t.stop()
	stop := t.pester(lone)
	took, _ := t.copyTo(t.leaf)
	return took, stop()
}

func (b *bench) copySetPestered(slow bool, lone [][]byte) (time.Duration, []time.Duration) {
	t := b.newTwoHops(b.source(1), 1, slow, func(leaf bool) string {
		table := "\n[[set]]\nname = \"tree\"\nkeys = [\"../publisher.pub.pem\"]\n"
		if leaf {
			table += "mirror = \"tree\"\n"
		}
		return table
	})
	defer t.stop()
	t.copyTo(t.leaf)
	began, stop := time.Now(), t.pester(lone)
	b.output(b.program, "--config", t.primary.ConfigPath(), "release", "tree", filepath.Join(strings.TrimSpace(b.output("go", "env", "GOROOT")), "src"),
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
	copyRecords := func(slow bool, lone [][]byte) (time.Duration, []time.Duration) {
		return b.copyRecordsPestered(source, slow, lone)
	}
	for _, c := range []struct {
		what string
		copy func(slow bool, lone [][]byte) (time.Duration, []time.Duration)
	}{{fmt.Sprint(b.records, " records"), copyRecords}, {"a set", b.copySetPestered}} {
		for _, slow := range []bool{false, true} {
			where, runs := "on loopback", b.runs
			if slow {
				where, runs = "at 8 Mbit/s", 1 // the line decides, so one run is like the next
			}
			var calm, pestered, delays []time.Duration
			byTurns(runs, func() {
				took, _ := c.copy(slow, nil)
				calm = append(calm, took)
			}, func() {
				took, some := c.copy(slow, lone)
				pestered, delays = append(pestered, took), append(delays, some...)
			})
			b.table.add(fmt.Sprintf("One change over 2 hops, during a first copy of %s %s", c.what, where),
				fmt.Sprintf("%s, at most %s; the copy %s", brief(median(delays)), brief(slices.Max(delays)), spread(pestered)),
				"the copy alone: "+spread(calm), ratio(median(pestered), median(calm))+" the time")
		}
	}
}
