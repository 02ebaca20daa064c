package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

const (
	idleHubs = 4
	// idleSettling lets every node save the reports that the start has brought.
	idleSettling = 35 * time.Second
	// idleWindow is the time between two heartbeats of a node.
	idleWindow = 45 * time.Second
)

// idle measures what each hub spends on a network in which nothing changes.
func (b *bench) idle() {
	const records = 100
	r := b.newRelay(b.source(records), records)
	defer r.stop()
	var hubs []*cluster.Node
	for range idleHubs {
		hubs = append(hubs, r.addBehind(r.primary))
	}
	for len(r.Nodes) < b.idleNodes {
		r.addBehind(hubs[len(r.Nodes)%len(hubs)])
	}
	// The leaves start first, or each one's arrival would be news to all the others.
	for _, n := range slices.Backward(r.Nodes) {
		r.start(n)
	}
	areInStep := func() bool { return r.primary.Command("nodes").Run() == nil }
	b.await("all are in step", areInStep)
	b.pause(idleSettling)

	var before []usage
	for _, hub := range hubs {
		before = append(before, usageOf(hub))
	}
	b.pause(idleWindow)
	for i, hub := range hubs {
		after := usageOf(hub)
		work := fmt.Sprintf("Idle hub %d, with %d links in a network of %d nodes", i+1, after.links, len(r.Nodes))
		b.table.add(work, after.since(before[i]), "", "")
	}
	if !areInStep() {
		check(fmt.Errorf("an idle network of %d nodes did not stay in step", len(r.Nodes)))
	}
}

// usage is what a node has spent since it started.
type usage struct {
	at      time.Time
	cpu     time.Duration
	written uint64 // to the disk
	traffic uint64 // sent and received, on all links
	links   int
}

func usageOf(n *cluster.Node) usage {
	links := must(n.Status()).Links
	u := usage{at: time.Now(), cpu: cpuTime(n), written: bytesWritten(n), links: len(links)}
	for _, link := range links {
		u.traffic += link.BytesSent + link.BytesReceived
	}
	return u
}

// since describes the use between two moments.
func (u usage) since(before usage) string {
	seconds := u.at.Sub(before.at).Seconds()
	percent := 100 * (u.cpu - before.cpu).Seconds() / seconds
	perLink := float64(u.traffic-before.traffic) / float64(u.links) / seconds
	return fmt.Sprintf("%.2f %% of a core; %d bytes written to disk in %.0f s; %.0f bytes a second on each link",
		percent, u.written-before.written, seconds, perLink)
}

var writeBytes = regexp.MustCompile(`(?m)^write_bytes: (\d+)\ncancelled_write_bytes: (\d+)`)

// bytesWritten returns how much a process has caused to be written to a disk. That leaves
// out what it deleted before the kernel had written it.
func bytesWritten(n *cluster.Node) uint64 {
	counters := writeBytes.FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/io", n.Process().Pid))))
	dirtied := must(strconv.ParseUint(string(counters[1]), 10, 64))
	cancelled := must(strconv.ParseUint(string(counters[2]), 10, 64))
	return dirtied - cancelled
}
