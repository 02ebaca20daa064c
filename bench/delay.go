package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// arrival is a file coming into a watched directory.
type arrival struct {
	name string
	time time.Time
}

// changer renames newer versions of random records into a source, and times
// their way into a mirror.
type changer struct {
	*bench
	source string
	unused []int // the numbers of the records not yet changed
}

func (b *bench) newChanger(source string, count int) *changer {
	return &changer{bench: b, source: source, unused: rand.New(rand.NewPCG(1, 2)).Perm(count)}
}

// prepare writes new versions beside the source, and returns their paths.
func (c *changer) prepare(count int) (paths []string) {
	if count > len(c.unused) {
		check(errors.New("too few records to change; raise -records"))
	}
	numbers, dir := c.unused[:count], c.folder("changes")
	c.unused = c.unused[count:]
	records := c.corpus.sign(numbers, func(number int) int { return number + 1e9 })
	check(cluster.Put(dir, records...))
	for _, number := range numbers {
		paths = append(paths, filepath.Join(dir, fileOf(number)))
	}
	c.output("sync")
	return paths
}

func watchArrivals(dir string, count int) (arrivals <-chan arrival, stop func()) {
	watcher := must(fsnotify.NewWatcher())
	check(watcher.Add(dir))
	seen := make(chan arrival, 2*count)
	go func() {
		for event := range watcher.Events {
			if name := filepath.Base(event.Name); event.Has(fsnotify.Create) && name[0] != '.' {
				seen <- arrival{name, time.Now()}
			}
		}
	}()
	return seen, func() { _ = watcher.Close() }
}

func (c *changer) next(arrivals <-chan arrival) arrival {
	select {
	case a := <-arrivals:
		return a
	case <-time.After(time.Minute):
		panic(failure{errors.New("a change did not arrive")})
	}
}

// measure makes count changes, one each interval. If alone, each also waits
// for the one before to arrive.
func (c *changer) measure(mirror string, count int, interval time.Duration, alone bool) (delays []time.Duration) {
	paths := c.prepare(count)
	arrivals, stop := watchArrivals(mirror, count)
	defer stop()
	sent, due := map[string]time.Time{}, time.Now()
	collect := func() {
		for len(sent) > 0 {
			if a := c.next(arrivals); !sent[a.name].IsZero() {
				delays = append(delays, a.time.Sub(sent[a.name]))
				delete(sent, a.name)
			}
		}
	}
	for _, path := range paths {
		due = due.Add(interval)
		c.pause(time.Until(due))
		name := filepath.Base(path)
		sent[name] = time.Now()
		check(os.Rename(path, filepath.Join(c.source, name)))
		if alone {
			collect()
			due = time.Now()
		}
	}
	collect()
	return delays
}

// steady measures changes that come at 500 a second.
func (c *changer) steady(mirror string, count int) []time.Duration {
	const alone = false
	return c.measure(mirror, count, 2*time.Millisecond, alone)
}

// alone measures changes that come one at a time.
func (c *changer) alone(mirror string, count int) []time.Duration {
	const alone = true
	return c.measure(mirror, count, 30*time.Millisecond, alone)
}

func medianAndTail(delays []time.Duration) string {
	return brief(median(delays)) + ", p99 " + brief(quantile(delays, 0.99))
}

// startLsyncd has lsyncd keep a new directory in step with a source, with no delay.
func (b *bench) startLsyncd(source string) (target string, stop func()) {
	urlOf, stopRsync := b.rsyncDaemon()
	target = b.folder("lsyncd")
	config := filepath.Join(b.folder("lsyncd-config"), "config.lua")
	check(os.WriteFile(config, fmt.Appendf(nil,
		"sync { default.rsync, source = %q, target = %q, delay = 0, rsync = { archive = true, compress = true } }\n",
		source, urlOf(target)), 0o600))
	stopLsyncd := b.background("lsyncd", "-nodaemon", "-log", "scarce", config)
	return target, func() {
		stopLsyncd()
		stopRsync()
	}
}

func (b *bench) lsyncdDelays(c *changer) []time.Duration {
	target, stop := b.startLsyncd(c.source)
	defer stop()
	// lsyncd starts to watch before its first copy, so it is ready once that is done.
	b.awaitFile(filepath.Join(target, fileOf(b.records-1)))
	must(cluster.AwaitEqual(b.ctx, c.source, target))
	delays := c.alone(target, 100)
	checkIdentical(c.source, target)
	return delays
}

// keepWriting overwrites a large file at up to 200 MB a second, and never syncs.
func (b *bench) keepWriting() (stop func()) {
	f := must(os.Create(filepath.Join(b.folder("busy"), "data")))
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		block, tick := make([]byte, 1<<20), time.Tick(5*time.Millisecond)
		for i := int64(0); ; i++ {
			select {
			case <-done:
				return
			case <-tick:
				must(f.WriteAt(block, i%1024<<20))
			}
		}
	}()
	return func() {
		close(done)
		<-stopped
		check(f.Close())
		check(os.Remove(f.Name()))
	}
}

// delay times single changes, from the rename in the source to the file's
// appearance in a mirror.
func (b *bench) delay() {
	c := b.newChanger(b.source(b.records), b.records)
	theirs := b.lsyncdDelays(c)

	r := b.newRelay(c.source, b.records)
	defer r.stop()
	last := r.addBehind(r.primary)
	r.start(last)
	r.copyTo(last)
	ours := c.alone(last.Path("www"), 500)
	b.table.add(fmt.Sprintf("One change, with %d held: median", b.records), brief(median(ours)),
		"lsyncd, delay=0: "+brief(median(theirs)),
		ratio(median(theirs), median(ours))+" sooner")
	oursTail, theirTail := quantile(ours, 0.99), quantile(theirs, 0.99)
	b.table.add("The same: p99", brief(oursTail), "lsyncd: "+brief(theirTail), ratio(theirTail, oursTail)+" sooner")
	b.table.add("Under 500 changes a second", medianAndTail(c.steady(last.Path("www"), 5000)), "", "")
	stopWriting := b.keepWriting()
	b.table.add("Beside a program that writes without pause: one change",
		medianAndTail(c.alone(last.Path("www"), 100)), "", "")
	b.table.add("The same, under 500 changes a second", medianAndTail(c.steady(last.Path("www"), 2500)), "", "")
	stopWriting()

	for hops := 2; hops <= 3; hops++ {
		check(last.Stop())
		next := r.addBehind(last)
		r.start(next, last)
		last = next
		r.awaitFilled(last)
		b.table.add("One change over "+strconv.Itoa(hops)+" hops, each with a mirror",
			medianAndTail(c.alone(last.Path("www"), 200)), "", "")
	}
	must(cluster.AwaitEqual(b.ctx, c.source, last.Path("www")))
}
