package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// setLine is the line between the nodes that pass on one large release.
var setLine = throttle{rate: 2e6}

// scaled returns a size that suits the default number of records, in proportion to
// the number that was asked for.
func (b *bench) scaled(size int) int { return max(size*b.records/100_000, 1) }

// newSetRelay returns some nodes that carry the set "tree". Only the last has a mirror.
func (b *bench) newSetRelay(nodes int) *relay {
	r := b.newRelay(b.folder("tree"), 0)
	for len(r.Nodes) < nodes {
		r.add()
	}
	for i, n := range r.Nodes {
		n.Tables = ""
		if i < nodes-1 {
			n.AddSet("tree", "", "")
		} else {
			n.AddSet("tree", "www", "")
		}
	}
	return r
}

func (r *relay) last() *cluster.Node { return r.Nodes[len(r.Nodes)-1] }

// callsThrough has one node call another through a throttle.
func (r *relay) callsThrough(line throttle, caller, called *cluster.Node) {
	check(caller.CallsPinned(called))
	address, stop := line.proxy(called.Listen)
	caller.Tables = strings.Replace(caller.Tables, strconv.Quote(called.Listen), strconv.Quote(address), 1)
	r.stopProxies = append(r.stopProxies, stop)
}

// startInStep starts all nodes, and waits until the primary has heard from them all.
func (r *relay) startInStep() {
	for i := range r.Nodes {
		r.start(r.Nodes[len(r.Nodes)-1-i])
	}
	r.await("all are in step", func() bool {
		output, err := r.primary.Command("nodes").Output()
		return err == nil && strings.Contains(string(output), r.last().Address)
	})
}

func (r *relay) release(set string, flags ...string) {
	args := append([]string{"release", set, r.source}, flags...)
	if output, err := r.primary.Signing(args...).CombinedOutput(); err != nil {
		check(fmt.Errorf("release: %w\n%s", err, output))
	}
}

// writeNoise writes a file to the source that cannot be compressed, and is like no other.
func (r *relay) writeNoise(name string, size int) {
	var seed [32]byte
	copy(seed[:], strconv.FormatUint(rand.Uint64(), 10))
	content := make([]byte, size)
	must(rand.NewChaCha8(seed).Read(content))
	check(os.WriteFile(filepath.Join(r.source, name), content, 0o644))
}

func (r *relay) checkMirror() { r.output("diff", "-rq", r.source, r.last().Path("www")+"/") }

// hops measures one large release through two hubs, beside the same over one line.
func (b *bench) hops() {
	size := b.scaled(20e6)
	var one, three []time.Duration
	for range b.runs {
		one = append(one, b.releaseOverLines(1, size))
		three = append(three, b.releaseOverLines(3, size))
	}
	b.table.add(fmt.Sprintf("%.0f MB over three lines of 2 MB/s each, through two hubs", float64(size)/1e6),
		spread(three), "one line: "+spread(one), ratio(median(three), median(one))+" the time")
}

func (b *bench) releaseOverLines(lines, size int) time.Duration {
	r := b.newSetRelay(lines + 1)
	defer r.stop()
	for i := range lines {
		r.callsThrough(setLine, r.Nodes[i], r.Nodes[i+1])
	}
	r.startInStep()
	r.writeNoise("film", size)
	began := time.Now()
	r.release("tree")
	r.awaitFile(r.last().Path("www", "film"))
	took := time.Since(began)
	r.checkMirror()
	return took
}

// feeds measures what a mirror receives that two hubs feed, and then kills the one
// that is sending the next release.
func (b *bench) feeds() {
	size := b.scaled(20e6)
	r := b.newSetRelay(4)
	defer r.stop()
	hubs := r.Nodes[1:3]
	for _, hub := range hubs {
		check(r.primary.CallsPinned(hub))
		r.callsThrough(setLine, hub, r.last())
	}
	r.startInStep()
	// received returns the bytes that have come from a hub.
	received := func(hub *cluster.Node) int {
		for _, link := range must(r.last().Status()).Links {
			if link.Address.String() == hub.Address {
				return int(link.BytesReceived)
			}
		}
		return 0
	}
	r.writeNoise("film", size)
	r.release("tree", "--wait")
	b.pause(5 * time.Second) // A second copy may still be on its way.
	before := []int{received(hubs[0]), received(hubs[1])}
	total := before[0] + before[1]
	b.table.add(fmt.Sprintf("What a node with two feeds receives of %.0f MB", float64(size)/1e6),
		fmt.Sprintf("%.1f MB", float64(total)/1e6), "", ratio(total, size)+" the release")

	r.writeNoise("sequel", size)
	began := time.Now()
	r.release("tree")
	feed := 0
	r.await("a third has come from one hub", func() bool {
		feed = 1 - feed
		return received(hubs[feed])-before[feed] > size/3
	})
	_ = hubs[feed].Signal(syscall.SIGKILL) // The error only says that it was killed.
	killed := time.Now()
	other := 1 - feed
	standingBy := received(hubs[other])
	r.await("the other hub sends", func() bool { return received(hubs[other])-standingBy > size/100 })
	takeover := time.Since(killed)
	r.awaitFile(r.last().Path("www", "sequel"))
	took := time.Since(began)
	total = received(hubs[0]) + received(hubs[1]) - total
	b.table.add("The same when its feed is killed after a third",
		fmt.Sprintf("%.1f MB in %s; the other takes over after %s", float64(total)/1e6, brief(took), brief(takeover)),
		"", ratio(total, size)+" the release")
	r.checkMirror()
}

// writes measures what each node writes to its disk for many small releases.
func (b *bench) writes() {
	const (
		files    = 1000
		fileSize = 30_000
	)
	releases := b.scaled(200)
	r := b.newSetRelay(2)
	defer r.stop()
	check(r.primary.CallsPinned(r.last()))
	r.startInStep()
	for i := range files {
		r.writeNoise(strconv.Itoa(i), fileSize)
	}
	r.release("tree", "--wait")
	b.pause(2 * time.Second)

	var before []uint64
	for _, n := range r.Nodes {
		before = append(before, bytesWritten(n))
	}
	for i := range releases {
		r.writeNoise(strconv.Itoa(i*7%files), fileSize)
		r.release("tree", "--wait")
	}
	b.pause(2 * time.Second) // The last collection follows within a second.
	r.checkMirror()
	for i, role := range []string{"publisher", "mirror"} {
		written := int(bytesWritten(r.Nodes[i]) - before[i])
		b.table.add(fmt.Sprintf("Bytes that a %s writes for %d releases of 30 kB", role, releases),
			fmt.Sprintf("%.1f MB", float64(written)/1e6), "", ratio(written, releases*fileSize)+" the changes")
	}
}

// idleSets counts the system calls of a node whose many sets do not change.
func (b *bench) idleSets() {
	const window = 20 * time.Second
	sets := b.scaled(300)
	r := b.newRelay(b.folder("tree"), 0)
	defer r.stop()
	mirror := r.add()
	r.primary.Tables = ""
	mirror.Tables = ""
	r.primary.AddSet("site*", "", "")
	mirror.AddSet("site*", "www", "")
	check(r.primary.CallsPinned(mirror))
	r.startInStep()
	r.writeNoise("index.html", 1000)
	for i := range sets {
		r.release(fmt.Sprint("site", i))
	}
	for i := range sets {
		r.awaitFile(mirror.Path("www", fmt.Sprint("site", i), "index.html"))
	}
	b.pause(5 * time.Second)
	calls := b.countSystemCalls(mirror, window)
	b.table.add(fmt.Sprintf("%d idle sets", sets),
		fmt.Sprintf("%.0f system calls a second", float64(calls)/window.Seconds()), "", "")
}

var straceTotal = regexp.MustCompile(`(\d+) total`)

func (b *bench) countSystemCalls(n *cluster.Node, window time.Duration) int {
	summary := filepath.Join(b.folder("strace"), "summary")
	pid := strconv.Itoa(n.Process().Pid)
	stop := b.background("strace", "-q", "-f", "-c", "-U", "calls,name", "-o", summary, "-p", pid)
	b.pause(window)
	stop()
	total := straceTotal.FindSubmatch(must(os.ReadFile(summary)))
	if total == nil {
		check(fmt.Errorf("strace could not count the system calls of %s", n.Name))
	}
	return must(strconv.Atoi(string(total[1])))
}
