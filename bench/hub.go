package main

import (
	"fmt"
	"os"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// hubCPU returns what a hub with no mirror spends on passing a source on.
func (b *bench) hubCPU(source string, count, leafCount int, then func(hub *cluster.Node)) time.Duration {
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
	if then != nil {
		then(hub)
	}
	return used
}

func (b *bench) hub() {
	const links = 32
	count := b.records / 10
	source := b.source(count)
	var one, many []time.Duration
	for run := range b.runs {
		var then func(*cluster.Node)
		if run == 0 {
			then = b.idleHub
		}
		one = append(one, b.hubCPU(source, count, 1, nil))
		many = append(many, b.hubCPU(source, count, links, then))
	}
	b.table.add(fmt.Sprintf("A hub's CPU for %d records to %d links", count, links), spread(many),
		"to one link: "+spread(one), ratio(median(many), median(one)))
}

// idleHub watches a hub, once all its nodes have reported, for a minute.
func (b *bench) idleHub(hub *cluster.Node) {
	b.await("all are in step", func() bool { return hub.Command("nodes").Run() == nil })
	b.pause(10 * time.Second)
	size := func() int64 { return must(os.Stat(hub.Path("state", "store.db"))).Size() }
	cpu, stored := cpuTime(hub), size()
	b.pause(time.Minute)
	b.table.add(fmt.Sprintf("An idle hub with %d nodes that report", len(must(hub.Status()).Nodes)-1),
		fmt.Sprintf("%.2f %% of a core; its store grows by %d bytes", 100*(cpuTime(hub)-cpu).Minutes(), size()-stored), "", "")
}
