package main

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// A treeCopier keeps two copies of a source in step: one as a set, and one by rsync.
type treeCopier struct {
	*relay
	mirror *cluster.Node
	target string // of rsync
	urlOf  func(string) string
	peak   int // MB, of any of our processes
}

func (b *bench) newTreeCopier(source string, urlOf func(string) string, mirrorSettings string) *treeCopier {
	t := &treeCopier{relay: b.newRelay(source, 0), target: b.folder("rsync"), urlOf: urlOf}
	t.primary.Tables = ""
	t.mirror = t.add()
	t.mirror.Tables = ""
	t.primary.AddSet("tree", "", "")
	t.mirror.AddSet("tree", "www", mirrorSettings)
	check(t.primary.CallsPinned(t.mirror))
	t.start(t.mirror, t.primary)
	t.await("the nodes agree", func() bool { return !t.link().LastAgreement.IsZero() })
	return t
}

func (t *treeCopier) link() status.Link { return must(t.primary.Status()).Links[0] }

// step is one change to the source, as each tool carried it.
type step struct {
	ours, theirs copies
	cpu          []time.Duration // of all our processes
	cpuAfter     []time.Duration // of the nodes, from then until they were idle
}

// sync times both tools, each from its start until the copy is on disk.
func (t *treeCopier) sync(into *step) {
	t.output("sync")
	before := t.link()
	cpuBefore := t.nodesCPU()
	peak := peakMemory(t.primary, t.mirror)
	release := t.primary.Signing("release", "tree", t.source, "--wait")
	began := time.Now()
	if output, err := release.CombinedOutput(); err != nil {
		check(fmt.Errorf("release: %w\n%s", err, output))
	}
	took := time.Since(began)
	cpu := t.nodesCPU() - cpuBefore
	cpu += release.ProcessState.UserTime() + release.ProcessState.SystemTime()
	after := t.link()
	usage := release.ProcessState.SysUsage().(*syscall.Rusage)
	commandPeak := int(usage.Maxrss * 1024 / 1e6)
	into.ours.add(took, int(after.BytesSent+after.BytesReceived-before.BytesSent-before.BytesReceived))
	into.cpu = append(into.cpu, cpu)
	into.cpuAfter = append(into.cpuAfter, t.awaitIdle())
	t.peak = max(t.peak, peak(), commandPeak)

	t.output("sync")
	began = time.Now()
	stats := t.output("rsync", "-az", "--delete", "--stats", "--no-human-readable", t.source+"/", t.urlOf(t.target))
	t.output("sync")
	into.theirs.add(time.Since(began), rsyncTraffic(stats))
}

func (t *treeCopier) nodesCPU() time.Duration { return cpuTime(t.primary) + cpuTime(t.mirror) }

// awaitIdle waits for the work that follows a release, such as a linked mirror's next
// spare tree, which would otherwise slow rsync down. It returns the CPU time of that work.
func (t *treeCopier) awaitIdle() time.Duration {
	const (
		window     = 1100 * time.Millisecond // A node starts such work within a second.
		negligible = window / 10
	)
	first := t.nodesCPU()
	for {
		before := t.nodesCPU()
		t.pause(window)
		if now := t.nodesCPU(); now-before < negligible {
			return now - first
		}
	}
}

// finish checks both copies, and stops the nodes.
func (t *treeCopier) finish() {
	defer t.stop()
	targets := []string{t.mirror.Path("www") + "/", t.target}
	check(parallel.Try(len(targets), 1, func(i int) error {
		if output, err := t.command("diff", "-rq", t.source, targets[i]).CombinedOutput(); err != nil {
			return fmt.Errorf("diff: %w\n%s", err, output)
		}
		return nil
	}))
}

func (b *bench) addStep(work string, s *step) {
	size := func(c copies) string { return humanize.SIWithDigits(float64(median(c.bytes)), 1, "B") }
	cpu := fmt.Sprintf("%s of CPU, and %s afterwards", brief(median(s.cpu)), brief(median(s.cpuAfter)))
	b.table.add(work, fmt.Sprintf("%s, %s; %s", spread(s.ours.times), size(s.ours), cpu),
		fmt.Sprintf("`rsync -az` and sync: %s, %s", spread(s.theirs.times), size(s.theirs)),
		fmt.Sprintf("%s the time, %.3f × the bytes", ratio(median(s.ours.times), median(s.theirs.times)),
			float64(median(s.ours.bytes))/float64(median(s.theirs.bytes))))
}

func appendLine(path string) {
	file := must(os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0))
	must(file.WriteString("// One more line.\n"))
	check(file.Close())
}

// goSources returns the directory that holds the Go installation's sources.
func (b *bench) goSources() string {
	root := strings.TrimSpace(b.output("go", "env", "GOROOT"))
	return filepath.Join(root, "src")
}

// sets carries the Go installation's sources, and then changes them.
func (b *bench) sets() {
	urlOf, stop := b.rsyncDaemon()
	defer stop()
	source := b.folder("tree")
	b.output("cp", "-RL", b.goSources()+"/.", source)
	b.output("chmod", "-R", "u+w", source)
	var first, line, renamed step
	names := [2]string{filepath.Join(source, "cmd"), filepath.Join(source, "commands")}
	for run := range b.runs {
		func() {
			t := b.newTreeCopier(source, urlOf, "")
			defer t.finish()
			t.sync(&first)
			appendLine(filepath.Join(source, "net/http/server.go"))
			t.sync(&line)
			check(os.Rename(names[run%2], names[1-run%2]))
			t.sync(&renamed)
		}()
	}
	b.addStep("A set of Go's `src` to an empty mirror, until on disk", &first)
	b.addStep("One line added to `net/http/server.go`", &line)
	b.addStep("`cmd` renamed", &renamed)
	b.changeSet("A byte inserted in a 500 MB file", urlOf, writeLargeFile)
}

// changeSet measures one change, once: write makes the source, and then changes it.
func (b *bench) changeSet(work string, urlOf func(string) string, write func(dir string, changed bool)) {
	t := b.newTreeCopier(b.folder("tree"), urlOf, "")
	defer t.finish()
	var first, change step
	write(t.source, false)
	t.sync(&first)
	write(t.source, true)
	t.sync(&change)
	b.addStep(work, &change)
	b.table.add("The most memory in any process, that and the first copy", fmt.Sprint(t.peak, " MB"), "", "")
}

func writeLargeFile(dir string, changed bool) {
	const half = 250e6
	file := must(os.Create(filepath.Join(dir, "film")))
	noise := rand.NewChaCha8([32]byte{})
	must(io.CopyN(file, noise, half))
	if changed {
		must(file.WriteString("!"))
	}
	must(io.CopyN(file, noise, half))
	check(file.Close())
}
