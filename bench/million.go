package main

import (
	"fmt"
	"time"
)

// scale is the cost of holding some number of records. Each figure is that of
// the worse of the two nodes.
type scale struct {
	perRecord, delay, ready time.Duration
	memory                  int     // MB
	idle                    float64 // percent of a core
}

// scaleOf copies so many records to a new mirror, and then measures the full nodes.
func (b *bench) scaleOf(count int) (s scale) {
	r := b.newRelay(b.source(count), count)
	defer r.stop()
	mirror := r.addBehind(r.primary)
	r.start(mirror)
	took, memory := r.copyTo(mirror)
	s.perRecord = took / time.Duration(count)
	s.delay = median(b.newChanger(r.source, count).alone(mirror.Path("www"), 500))

	const idleTime = time.Minute
	before := []time.Duration{cpuTime(r.primary), cpuTime(mirror)}
	b.pause(idleTime)
	s.idle = 100 * float64(max(cpuTime(r.primary)-before[0], cpuTime(mirror)-before[1])) / float64(idleTime)

	for _, n := range r.Nodes {
		check(n.Stop())
		began := time.Now()
		r.start(n)
		s.ready = max(s.ready, time.Since(began))
	}
	peak := peakMemory(r.Nodes...) // the primary is scanning its source again
	checkIdentical(r.source, mirror.Path("www"))
	s.memory = max(memory, peak())
	return s
}

// million compares a node of ten times the records with one of the usual number.
// It runs once, since each copy leaves 4 GB behind.
func (b *bench) million() {
	small, large := b.scaleOf(b.records), b.scaleOf(10*b.records)
	with, against := fmt.Sprintf("With %d records: ", 10*b.records), fmt.Sprintf("with %d: ", b.records)
	b.table.add(with+"time a record", brief(large.perRecord), against+brief(small.perRecord),
		ratio(large.perRecord, small.perRecord))
	b.table.add(with+"one change, median", brief(large.delay), against+brief(small.delay), ratio(large.delay, small.delay))
	b.table.add(with+"peak anonymous memory", fmt.Sprint(large.memory, " MB"), fmt.Sprint(against, small.memory, " MB"), "")
	b.table.add(with+"ready after a restart", brief(large.ready), against+brief(small.ready), "")
	b.table.add(with+"idle CPU, over a minute", fmt.Sprintf("%.2f %%", large.idle),
		fmt.Sprintf("%s%.2f %%", against, small.idle), "")
}
