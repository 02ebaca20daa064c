package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/fsnotify/fsnotify"
)

const filesPerFolder = 100

// manyFiles returns a new directory with small files in folders of 100.
func (b *bench) manyFiles(count int) string {
	dir := b.folder("tree")
	for i := range count {
		path := filepath.Join(dir, pagePath(i))
		if i%filesPerFolder == 0 {
			check(os.Mkdir(filepath.Dir(path), 0o755))
		}
		check(os.WriteFile(path, fmt.Appendf(nil, "<p>Page %d</p>\n", i), 0o644))
	}
	return dir
}

func pagePath(number int) string {
	return fmt.Sprintf("%d/%d.html", number/filesPerFolder, number%filesPerFolder)
}

func among(count int) string { return "among " + humanize.Comma(int64(count)) + " files" }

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
	watcher := t.primary.Signing("release", "tree", source, "--watch")
	watcher.Stderr = os.Stderr
	check(watcher.Start())
	defer func() {
		_ = watcher.Process.Signal(os.Interrupt)
		_ = watcher.Wait()
	}()
	peak := peakMemoryOf(watcher.Process)
	delays = b.timeSaves(source, t.mirror.Path("www"), count)
	return delays, fmt.Sprint(peak(), " MB in the command")
}

// timeSaves waits for the first copy, and then saves files one at a time.
func (b *bench) timeSaves(source, mirror string, count int) (delays []time.Duration) {
	const (
		savesPerRun = 20
		between     = 200 * time.Millisecond
		stride      = 7919 // a prime, which spreads the saves over the tree
	)
	b.awaitFile(filepath.Join(mirror, pagePath(count-1)))
	b.await("the first copy is complete", func() bool { return b.command("diff", "-rq", source, mirror).Run() == nil })
	b.output("sync")
	// This save is not counted, since it may wait for the end of the first copy.
	b.timeSave(source, mirror, pagePath(0))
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
