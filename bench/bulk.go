package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// rsyncDaemon serves the scratch directory, and returns the URL of a directory
// in it.
func (b *bench) rsyncDaemon() (urlOf func(dir string) string, stop func()) {
	address := must(loopback.FreeAddress())
	config := filepath.Join(b.folder("rsyncd"), "rsyncd.conf")
	host, port, _ := net.SplitHostPort(address)
	text := fmt.Sprintf("use chroot = no\nreverse lookup = no\nlog file = /dev/null\n[bench]\npath = %s\nread only = no\n", b.dir)
	if os.Geteuid() == 0 {
		text += "uid = 0\ngid = 0\n"
	}
	check(os.WriteFile(config, []byte(text), 0o600))
	stop = b.background("rsync", "--daemon", "--no-detach", "--address", host, "--port", port, "--config", config)
	b.awaitListener(address)
	return func(dir string) string { return "rsync://" + address + "/bench/" + filepath.Base(dir) + "/" }, stop
}

func (b *bench) awaitListener(address string) {
	b.await("a server listens on "+address, func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}

var rsyncBytes = regexp.MustCompile(`Total bytes (?:sent|received): (\d+)`)

// rsyncTraffic returns the bytes sent and received, from the output of rsync --stats.
func rsyncTraffic(stats string) (bytes int) {
	for _, match := range rsyncBytes.FindAllStringSubmatch(stats, -1) {
		bytes += must(strconv.Atoi(match[1]))
	}
	return bytes
}

// copies holds the time and the traffic of each run of one tool.
type copies struct {
	times []time.Duration
	bytes []int
}

func (c *copies) add(took time.Duration, bytes int) {
	c.times = append(c.times, took)
	c.bytes = append(c.bytes, bytes)
}

func (b *bench) rsyncCopy(source string, urlOf func(string) string, flags ...string) (took time.Duration, bytes int) {
	target := b.folder("rsync")
	b.output("sync")
	began := time.Now()
	stats := b.output("rsync", append(flags, "--stats", "--no-human-readable", source+"/", urlOf(target))...)
	b.output("sync")
	took = time.Since(began)
	checkIdentical(source, target)
	return took, rsyncTraffic(stats)
}

func (b *bench) relayCopy(source string, count int, speed linkSpeed) (took time.Duration, bytes int) {
	r := b.newRelay(source, count)
	defer r.stop()
	mirror := r.addBehind(r.primary)
	if speed == overSlowLine {
		r.slowDown(r.primary, mirror)
	}
	r.start(mirror)
	took, _ = r.copyTo(mirror)
	checkIdentical(source, mirror.Path("www"))
	link := must(r.primary.Status()).Links[0]
	return took, int(link.BytesSent + link.BytesReceived)
}

// alternate runs both functions so many times, and swaps their order each time.
// That way a machine that slows down affects both alike.
func alternate(runs int, first, second func()) {
	for range runs {
		first()
		second()
		first, second = second, first
	}
}

// compareCopies copies a source to an empty mirror, with both tools.
func (b *bench) compareCopies(rsyncFlags ...string) (ours, theirs copies) {
	source := b.source(b.records)
	urlOf, stop := b.rsyncDaemon()
	defer stop()
	copyOurs := func() { ours.add(b.relayCopy(source, b.records, overLoopback)) }
	copyTheirs := func() { theirs.add(b.rsyncCopy(source, urlOf, rsyncFlags...)) }
	alternate(b.runs, copyOurs, copyTheirs)
	return ours, theirs
}

func (b *bench) bulk() {
	ours, theirs := b.compareCopies("-az")
	b.table.add(fmt.Sprintf("%d records to an empty mirror, until on disk", b.records), spread(ours.times),
		"`rsync -az` and sync: "+spread(theirs.times), ratio(median(ours.times), median(theirs.times))+" the time")
	b.table.add("Bytes on the wire, a record", strconv.Itoa(median(ours.bytes)/b.records),
		fmt.Sprint("`rsync -az`: ", median(theirs.bytes)/b.records), ratio(median(ours.bytes), median(theirs.bytes)))
}

func (b *bench) fsync() {
	ours, theirs := b.compareCopies("-az", "--fsync")
	b.table.add("The bulk copy, against an rsync that syncs as it goes", spread(ours.times),
		"`rsync -az --fsync`: "+spread(theirs.times), ratio(median(theirs.times), median(ours.times))+" faster")
}
