package simulation

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
)

// A world is the network of one history.
type world struct {
	events *history.History // makes every choice inside an event
	corpus *corpus
	dir    string
	now    time.Time
	log    []string
	// hasAttributes says that a mirror here can tell a new store of the old one.
	hasAttributes bool
	// reporting says that the nodes send reports. Only a saved history goes without.
	reporting bool
	turn      int // counts the receipts that checkLights has asked for

	hosts      []*host
	publishers [2]*host
	lanes      []*lane
	unlinked   []*lane // taken out of the configs
	inFlight   []*mailFile

	// What the publishers have done: nothing else may ever be held.
	published map[*record]bool
	declared  map[string]statement       // by its bytes
	ordered   map[string]order           // likewise
	scheduled map[[sha256.Size]byte]bool // by digest
	serial    int                        // the greatest that they use so far
	// newRootFrom is the first serial that the second root key signs, if any does.
	newRootFrom int
}

// A violation is what a check panics with, to end its history.
type violation string

func fail(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

// check is for calls that have no cause to fail: the disk is sound here.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// An outcome is the result of playing one history.
type outcome struct {
	events string   // in the form that replay takes
	log    []string // what the nodes did
	err    error    // the first violation
}

// simulate generates the history of a seed, in a new directory under parent.
func simulate(c *corpus, parent string, seed int) outcome {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	return run(c, parent, history.Record(random), func(w *world) { w.generate(random) })
}

// replay plays a list of events, in a new directory under parent.
func replay(c *corpus, parent, list string) outcome {
	events, err := history.Parse(list)
	if err != nil {
		return outcome{err: err}
	}
	return run(c, parent, events, func(w *world) {
		for name := range events.Replay() {
			w.play(name)
		}
	})
}

func run(c *corpus, parent string, events *history.History, play func(*world)) outcome {
	w := &world{
		events:    events,
		corpus:    c,
		dir:       must(os.MkdirTemp(parent, "")),
		now:       time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC),
		published: map[*record]bool{},
		declared:  map[string]statement{},
		ordered:   map[string]order{},
		scheduled: map[[sha256.Size]byte]bool{},
		serial:    1,
	}
	defer w.close()
	w.hasAttributes = unix.Setxattr(w.dir, "user.probe", []byte{1}, 0) == nil
	err := catch(func() { play(w) })
	return outcome{events: events.String(), log: w.log, err: errors.Join(events.Err(), err)}
}

// catch turns a panic in f into an error.
func catch(f func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("violation: %s", cause)
		default:
			err = fmt.Errorf("%v\n%s", cause, debug.Stack())
		}
	}()
	f()
	return nil
}

func (w *world) planRootKey() {
	w.newRootFrom = firstOfNewRoot + w.events.IntN("delay", lastSerial)
}

func (w *world) start() {
	w.logLanes(w.lanes)
	for _, h := range w.hosts {
		h.start()
	}
}

func (w *world) close() {
	for _, h := range w.hosts {
		h.kill()
	}
	_ = os.RemoveAll(w.dir)
}

func (w *world) logf(format string, args ...any) {
	w.log = append(w.log, fmt.Sprintf(format, args...))
}

func (w *world) pass(d time.Duration) { w.now = w.now.Add(d) }

func (w *world) oneIn(key string, n int) bool { return w.events.OneIn(key, n) }

func pick[T any](w *world, key string, options ...T) T {
	return history.Pick(w.events, key, options...)
}

func (w *world) anyHost() *host { return pick(w, "host", w.hosts...) }

func (w *world) anyName() fnsl.Name { return pick(w, "name", w.corpus.names...) }

func (w *world) anyLane() *lane {
	return history.PickBy(w.events, "lane", w.lanes, func(l *lane) string {
		return l.from.String() + ">" + l.to.String()
	})
}

func (w *world) anyForgery() *record {
	return w.corpus.forgeries[w.events.IntN("forgery", len(w.corpus.forgeries))]
}
