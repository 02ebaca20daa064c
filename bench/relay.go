package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// A relay is a group of fnsrelay nodes. The first has the source and, like the
// sending side of rsync, no mirror.
type relay struct {
	*bench
	*cluster.Cluster
	primary     *cluster.Node
	source      string
	count       int      // of lookups
	stopProxies []func() // one for each slow line between them
}

func (b *bench) newRelay(source string, count int) *relay {
	r := &relay{
		bench:   b,
		Cluster: must(cluster.New(b.folder("fnsrelay"), b.program, b.corpus.Network)),
		source:  source,
		count:   count,
	}
	r.primary = r.add()
	r.primary.Tables = fmt.Sprintf("[[source]]\npath = %q\n", source)
	return r
}

func (r *relay) add() *cluster.Node {
	number := len(r.Nodes) + 1
	return must(r.Add("node"+strconv.Itoa(number), fmt.Sprintf("1:100/%d", number)))
}

// addBehind adds a node that the other one calls.
func (r *relay) addBehind(other *cluster.Node) *cluster.Node {
	n := r.add()
	check(other.CallsPinned(n))
	return n
}

func (r *relay) start(nodes ...*cluster.Node) {
	for _, n := range nodes {
		check(n.Start(r.ctx))
	}
}

func (r *relay) stop() {
	check(r.Stop())
	for _, stop := range r.stopProxies {
		stop()
	}
	// The stores are a third of the disk space used, and unlike the many small
	// files they are quick to delete.
	for _, n := range r.Nodes {
		check(os.RemoveAll(n.Path("state", "store.db")))
	}
}

// awaitFilled returns once a node's mirror has a file for every record. It does not
// ask for the status, which waits for the nodes to exchange reports.
func (r *relay) awaitFilled(n *cluster.Node) {
	// The last file comes first, since listing the directory takes a while.
	r.awaitFile(n.Path("www", fileOf(r.count-1)))
	r.await(n.Name+" has every record", func() bool { return r.countLookups(n.Path("www")) == r.count })
}

// countLookups counts the source's lookups in a directory.
func (r *relay) countLookups(path string) (count int) {
	dir := must(os.Open(path))
	defer dir.Close()
	first, last := fileOf(0), fileOf(r.count-1)
	for _, name := range must(dir.Readdirnames(0)) {
		if len(name) == len(first) && first <= name && name <= last {
			count++
		}
	}
	return count
}

// copyTo times the source's way into a running node's mirror, from the start
// of the primary's process until all is on disk. It also returns the peak of
// anonymous memory in either process, in MB.
func (r *relay) copyTo(n *cluster.Node) (time.Duration, int) {
	r.output("sync")
	began := time.Now()
	r.start(r.primary)
	peak := peakMemory(r.primary, n)
	r.awaitFilled(n)
	r.output("sync")
	return time.Since(began), peak()
}

func checkIdentical(want, got string) { must(cluster.Compare(want, got)) }

// cpuTime returns what a process has used, in user and kernel mode.
func cpuTime(n *cluster.Node) time.Duration {
	var used unix.Timespec
	const scheduledTime = 2 // as clock_getcpuclockid(3) builds the ID
	check(unix.ClockGettime(int32(^n.Process().Pid<<3|scheduledTime), &used))
	return time.Duration(used.Nano())
}

var rssAnon = regexp.MustCompile(`RssAnon:\s*(\d+) kB`)

// peakMemory samples the nodes' anonymous memory, and returns what stops that
// and gives the most that any one had, in MB.
func peakMemory(nodes ...*cluster.Node) (stop func() int) {
	var processes []*os.Process
	for _, n := range nodes {
		processes = append(processes, n.Process())
	}
	return peakMemoryOf(processes...)
}

func peakMemoryOf(processes ...*os.Process) (stop func() int) {
	done, result := make(chan struct{}), make(chan int)
	var paths []string
	for _, process := range processes {
		paths = append(paths, fmt.Sprintf("/proc/%d/status", process.Pid))
	}
	go func() {
		for peak := 0; ; {
			for _, path := range paths {
				status, _ := os.ReadFile(path)
				if match := rssAnon.FindSubmatch(status); match != nil {
					kilobytes, _ := strconv.Atoi(string(match[1]))
					peak = max(peak, kilobytes*1024/1e6)
				}
			}
			select {
			case <-done:
				result <- peak
				return
			case <-time.After(pollEvery):
			}
		}
	}()
	return func() int {
		close(done)
		return <-result
	}
}
