// Command bench runs real fnsrelay processes, on their default config, beside
// rsync, lsyncd and nginx on loopback, checks that the results are identical,
// and prints medians and ratios. It needs Linux, those three programs, wrk and strace.
//
//	go run ./bench                  # all but soak and million
//	go run ./bench -only soak       # 10,000 watched releases
//	go run ./bench -only million    # signs for ten minutes the first time
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// bench is what the parts share.
type bench struct {
	ctx       context.Context
	dir       string // scratch; no mirror in it is deleted while measuring
	program   string
	corpus    *corpus
	pages     *pageTree // nil until a part needs it
	records   int
	files     int
	runs      int
	idleNodes int
	table     table
}

type part struct {
	name string
	run  func(*bench)
}

var parts = []part{
	{"bulk", (*bench).bulk},
	{"fsync", (*bench).fsync},
	{"delay", (*bench).delay},
	{"slow", (*bench).slow},
	{"overtake", (*bench).overtake},
	{"hub", (*bench).hub},
	{"idle", (*bench).idle},
	{"http", (*bench).http},
	{"sets", (*bench).sets},
	{"watch", (*bench).watch},
	{"change", (*bench).change},
	{"hops", (*bench).hops},
	{"writes", (*bench).writes},
	{"feeds", (*bench).feeds},
	{"idlesets", (*bench).idleSets},
	{"soak", (*bench).soak},
	{"million", (*bench).million},
}

func main() {
	log.SetFlags(log.Ltime)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

// failure carries an error up from a measurement, through the deferred calls
// that stop its processes.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func run() (err error) {
	cache, _ := os.UserCacheDir()
	b := new(bench)
	only := flag.String("only", "bulk,fsync,delay,slow,overtake,hub,idle,http,sets,watch,change,hops,writes,feeds,idlesets",
		"the parts to run, of those in the default, soak and million")
	scratch := flag.String("dir", "/var/tmp", "where to work; it should be on a real disk")
	corpusDir := flag.String("cache", filepath.Join(cache, "fnsrelay-bench"),
		"where to keep the signed records between runs")
	flag.StringVar(&b.program, "program", "", "the fnsrelay executable (default: build it)")
	flag.IntVar(&b.records, "records", 100_000, "how many records; the million part uses ten times as many")
	flag.IntVar(&b.files, "files", 100_000,
		"how many files; the watch part also uses ten times as many, and change five times; soak makes a tenth as many releases")
	flag.IntVar(&b.runs, "runs", 5, "how many runs each median is taken over")
	flag.IntVar(&b.idleNodes, "nodes", 200, "how many nodes the idle network has")
	keep := flag.Bool("keep", false, "leave the working files; deleting them can slow a disk for minutes")
	flag.Parse()

	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	var stop context.CancelFunc
	b.ctx, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var chosen []part
	for name := range strings.SplitSeq(*only, ",") {
		i := slices.IndexFunc(parts, func(p part) bool { return p.name == name })
		if i < 0 {
			return fmt.Errorf("there is no part %q", name)
		}
		chosen = append(chosen, parts[i])
	}
	b.dir = must(os.MkdirTemp(*scratch, "fnsrelay-bench-"))
	if !*keep {
		defer os.RemoveAll(b.dir)
	}
	check(os.Chmod(b.dir, 0o755)) // nginx's workers run as another user
	if b.program == "" {
		b.program = filepath.Join(b.dir, "fnsrelay")
		b.output("go", "build", "-o", b.program, "github.com/fnsrelay/fnsrelay/cmd/fnsrelay")
	}
	b.corpus = openCorpus(b.ctx, *corpusDir)
	defer b.table.print()
	for _, p := range chosen {
		log.Print("measuring: ", p.name)
		stolen := watchSteal()
		p.run(b)
		log.Printf("the host kept back %.0f %% of the CPU meanwhile", stolen())
	}
	return nil
}

// folder makes a new, empty directory.
func (b *bench) folder(name string) string {
	dir := must(os.MkdirTemp(b.dir, name+"-"))
	check(os.Chmod(dir, 0o755))
	return dir
}

func (b *bench) command(name string, args ...string) *exec.Cmd {
	if _, err := exec.LookPath(name); err != nil {
		name = must(exec.LookPath("/usr/sbin/" + name))
	}
	cmd := exec.CommandContext(b.ctx, name, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	return cmd
}

func (b *bench) output(name string, args ...string) string {
	output, err := b.command(name, args...).CombinedOutput()
	if err != nil {
		check(fmt.Errorf("%s: %w\n%s", name, err, output))
	}
	return string(output)
}

// background starts a server and returns what stops it.
func (b *bench) background(name string, args ...string) (stop func()) {
	cmd := b.command(name, args...)
	cmd.Stderr = os.Stderr
	check(cmd.Start())
	return func() {
		_ = cmd.Cancel()
		_ = cmd.Wait()
	}
}

// pollEvery is long enough that polling takes almost no CPU from what is measured.
const pollEvery = 50 * time.Millisecond

// await polls until done reports true.
func (b *bench) await(what string, done func() bool) {
	for deadline := time.Now().Add(15 * time.Minute); !done(); b.pause(pollEvery) {
		if time.Now().After(deadline) {
			check(errors.New("gave up waiting until " + what))
		}
	}
}

func (b *bench) awaitFile(path string) {
	b.await(path+" exists", func() bool {
		_, err := os.Stat(path)
		return err == nil
	})
}

func (b *bench) pause(d time.Duration) {
	select {
	case <-b.ctx.Done():
		check(b.ctx.Err())
	case <-time.After(d):
	}
}
