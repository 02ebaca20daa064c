package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"
)

// watch times a saved file's way into a mirror in place, beside lsyncd, and then
// among ten times as many files.
func (b *bench) watch() {
	source := b.manyFiles(b.files)
	theirs := b.savesByLsyncd(source, b.files)
	ours, memory := b.savesByWatch(source, b.files)
	b.table.add("A saved file reaches a mirror in place, with `--watch`, "+among(b.files),
		medianAndTail(ours)+"; "+memory, "lsyncd, delay=0: "+medianAndTail(theirs),
		ratio(median(theirs), median(ours))+" sooner")

	more := 10 * b.files
	large, memory := b.savesByWatch(b.manyFiles(more), more)
	b.table.add("The same "+among(more), medianAndTail(large)+"; "+memory,
		among(b.files)+": "+brief(median(ours)), ratio(median(large), median(ours))+" the time")
}

func (b *bench) savesByLsyncd(source string, count int) []time.Duration {
	target, stop := b.startLsyncd(source)
	defer stop()
	return b.timeSaves(source, target, count)
}

func (b *bench) savesByWatch(source string, count int) (delays []time.Duration, memory string) {
	t := b.newTreeCopier(source, nil, "in_place = true")
	defer t.stop()
	watcher, stop := t.startWatch()
	defer stop()
	peak := peakMemoryOf(watcher)
	delays = b.timeSaves(source, t.mirror.Path("www"), count)
	return delays, fmt.Sprint(peak(), " MB in the command")
}

// startWatch starts "release --watch", and returns its process and what stops it.
func (t *treeCopier) startWatch() (watcher *os.Process, stop func()) {
	command := t.primary.Signing("release", "tree", t.source, "--watch")
	command.Stderr = os.Stderr
	check(command.Start())
	return command.Process, func() {
		_ = command.Process.Signal(os.Interrupt)
		_ = command.Wait()
	}
}

// soak compares the memory of each process early and late in a long run of watched
// releases. Each reaches the mirror before the next file is saved.
func (b *bench) soak() {
	const (
		files  = 1000
		tenths = 10
	)
	releases := b.files / 10
	t := b.newTreeCopier(b.manyFiles(files), nil, "in_place = true")
	defer t.stop()
	watcher, stop := t.startWatch()
	defer stop()
	mirror := t.mirror.Path("www")
	b.awaitFirstCopy(t.source, mirror, files)

	processes := []*os.Process{watcher, t.primary.Process(), t.mirror.Process()}
	peaks := make([][]string, len(processes))
	for range tenths {
		var samplers []func() int
		for _, process := range processes {
			samplers = append(samplers, peakMemoryOf(process))
		}
		for i := range releases / tenths {
			b.timeSave(t.source, mirror, pagePath(i%files))
		}
		for i, peak := range samplers {
			peaks[i] = append(peaks[i], strconv.Itoa(peak()))
		}
	}
	b.output("diff", "-rq", t.source, mirror)
	for i, role := range []string{"command", "publisher", "mirror"} {
		work := fmt.Sprintf("The %s's peak memory in each tenth of %d watched releases", role, releases)
		b.table.add(work, strings.Join(peaks[i], ", ")+" MB", "", "")
	}
}

// awaitFirstCopy returns once the mirror is complete and on disk. A save arrives only
// after the first copy, which is far cheaper to wait for than equal trees.
func (b *bench) awaitFirstCopy(source, mirror string, count int) {
	last := pagePath(count - 1)
	b.awaitFile(filepath.Join(mirror, last))
	b.timeSave(source, mirror, last)
	b.output("sync")
}

// timeSaves waits for the first copy, and then saves files one at a time.
func (b *bench) timeSaves(source, mirror string, count int) (delays []time.Duration) {
	const (
		savesPerRun = 20
		between     = 200 * time.Millisecond
		stride      = 7919 // a prime, which spreads the saves over the tree
	)
	b.awaitFirstCopy(source, mirror, count)
	for i := range savesPerRun * b.runs {
		b.pause(between)
		delays = append(delays, b.timeSave(source, mirror, pagePath(i*stride%count)))
	}
	b.output("diff", "-rq", source, mirror)
	return delays
}

// timeSave overwrites a file, and returns how soon the mirror has the new content.
func (b *bench) timeSave(source, mirror, path string) time.Duration {
	copied := filepath.Join(mirror, path)
	watcher := must(fsnotify.NewWatcher())
	defer watcher.Close()
	check(watcher.Add(filepath.Dir(copied)))
	// The size changes, since rsync would miss a second change within a second otherwise.
	content := string(must(os.ReadFile(copied))) + "<p>More</p>\n"
	began := time.Now()
	check(os.WriteFile(filepath.Join(source, path), []byte(content), 0o644))
	for {
		select {
		case <-watcher.Events:
		case <-b.ctx.Done():
			check(b.ctx.Err())
		case <-time.After(5 * time.Minute):
			check(errors.New("a saved file did not arrive"))
		}
		if arrived, _ := os.ReadFile(copied); string(arrived) == content {
			return time.Since(began)
		}
	}
}

// change times "release --wait" of one change to a linked mirror, beside rsync.
func (b *bench) change() {
	urlOf, stop := b.rsyncDaemon()
	defer stop()
	b.changeAmong(b.files, urlOf)
	b.changeAmong(5*b.files, urlOf)
}

func (b *bench) changeAmong(count int, urlOf func(string) string) {
	t := b.newTreeCopier(b.manyFiles(count), urlOf, "")
	defer t.finish()
	var first, change step
	t.sync(&first)
	for run := range b.runs {
		appendLine(filepath.Join(t.source, pagePath(run*count/b.runs)))
		t.sync(&change)
	}
	b.addStep("`release --wait` of one change to a linked mirror, "+among(count), &change)
	b.table.add("The most memory in any process, that and the first copy", fmt.Sprint(t.peak, " MB"), "", "")
}
