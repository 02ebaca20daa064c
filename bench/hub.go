package main

import (
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// hubCPU returns what a hub with no mirror spends on passing a source on.
func (b *bench) hubCPU(source string, count, leafCount int) time.Duration {
	r := b.newRelay(source, count)
	defer r.stop()
	hub := r.add()
	hub.Tables = ""
	check(r.primary.CallsPinned(hub))
	var leaves []*cluster.Node
	for range leafCount {
		leaves = append(leaves, r.addBehind(hub))
	}
	r.start(append(leaves, hub)...)
	before := cpuTime(hub)
	r.start(r.primary)
	for _, leaf := range leaves {
		r.awaitFilled(leaf)
	}
	used := cpuTime(hub) - before
	for _, leaf := range leaves {
		checkIdentical(source, leaf.Path("www"))
	}
	return used
}

func (b *bench) hub() {
	const links = 32
	count := b.records / 10
	source := b.source(count)
	var one, many []time.Duration
	for range b.runs {
		one = append(one, b.hubCPU(source, count, 1))
		many = append(many, b.hubCPU(source, count, links))
	}
	b.table.add(fmt.Sprintf("A hub's CPU for %d records to %d links", count, links), spread(many),
		"to one link: "+spread(one), ratio(median(many), median(one)))
}
