package powercut

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

var (
	subjectAddress = pkt.Address{Zone: 1, Net: 100, Node: 1}
	peerAddress    = pkt.Address{Zone: 1, Net: 100, Node: 2}
	farAddress     = pkt.Address{Zone: 2, Net: 100, Node: 2, Point: 1} // a link with no node behind it
)

// A runner plays one scenario on two nodes: the subject, whose disk will fail, and
// a peer whose disk is sound. They never reconcile unasked, which
// would repair a loss and so hide it.
type runner struct {
	disk    *disk
	config  *config.Config
	subject *node.Node // nil while it is stopped
	peer    *node.Node

	want     map[fnsl.Name]*record // of both mirrors, in the end; nil if withdrawn
	mirrored map[fnsl.Name]*record // what the subject has reported as written
	editions []int                 // of the set, that the subject may show; 0 is none
	// docroot is what another program has left at the set's mirror, until a release replaces it.
	docroot settest.Files
	film    os.FileInfo // before it is renamed
	farMail []string    // the subjects of what left for farAddress
}

// An action is something that a node does and, by returning nil, acknowledges.
// It is repeated until then, and never after.
type action func(*runner) error

type scenario struct {
	name    string
	given   []action // done without faults
	actions []action
	expect  func(*runner) // besides equal and complete mirrors
	// reliesOn lists the syncs that it cannot do without, if not the usual ones.
	reliesOn []durable.Op
}

type violation string

func fail(format string, args ...any) { panic(violation(fmt.Sprintf(format, args...))) }

func check(err error) {
	if err != nil {
		fail("%v", err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// try plays a scenario in a new directory under parent. It returns the step
// that was failed, or "" if the scenario has fewer than the plan asks for.
func try(s scenario, p plan, parent string) (failedStep string, err error) {
	dir := must(os.MkdirTemp(parent, ""))
	defer os.RemoveAll(dir)
	root := filepath.Join(dir, "subject")
	check(os.Mkdir(root, 0o755))
	r := &runner{
		disk:     newDisk(root, p),
		config:   configure(root, subjectAddress, peerAddress, farAddress),
		want:     map[fnsl.Name]*record{},
		editions: []int{0},
		peer:     must(open(configure(filepath.Join(dir, "peer"), peerAddress, subjectAddress))),
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = errors.New(string(cause))
		default:
			err = fmt.Errorf("%v\n%s", cause, debug.Stack())
		}
		r.stop()
		_ = r.peer.Store.Close()
		r.disk.close()
		failedStep = r.disk.failedStep
	}()
	r.play(s)
	return "", nil
}

func (r *runner) play(s scenario) {
	for _, a := range s.given {
		check(r.attempt(a))
	}
	r.disk.armed = true
	failedNow := false
	for _, a := range s.actions {
		failedBefore := r.disk.hasFailed()
		err := r.attempt(a)
		failedNow = r.disk.hasFailed() != failedBefore
		if failedNow {
			r.recoverFrom(a, err)
		} else {
			check(err)
		}
	}
	r.disk.armed = false
	if !failedNow {
		r.cutPower() // A recovery ends with a cut of its own.
	}
	r.converge()
	if s.expect != nil {
		s.expect(r)
	}
}

// recoverFrom sees a failed action through, and then cuts the power before a
// later sync can cover for one that the second attempt left out.
func (r *runner) recoverFrom(a action, err error) {
	if r.disk.off {
		r.cutPower()
	} else {
		r.disk.full = false
		r.checkImage()
	}
	if err != nil {
		check(r.attempt(a))
	}
	r.cutPower()
}

func (r *runner) attempt(a action) (err error) {
	if r.subject == nil {
		if r.subject, err = open(r.config); err != nil {
			return err
		}
	}
	return a(r)
}

func (r *runner) stop() {
	if r.subject != nil {
		_ = r.subject.Store.Close()
		r.subject = nil
	}
}

func (r *runner) cutPower() {
	r.stop()
	r.disk.powerCycle()
	r.checkImage()
}

// open does what the daemon does before its first step.
func open(cfg *config.Config) (*node.Node, error) {
	st, err := node.OpenStore(cfg)
	if err != nil {
		return nil, err
	}
	n, err := node.New(cfg, st, slog.New(slog.DiscardHandler), time.Now)
	if err == nil {
		_, err = n.Intake.Retry()
	}
	for i := 0; err == nil && i < len(n.Links); i++ {
		err = n.Outbound.Sweep(n.Links[i].Address)
	}
	if err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return n, nil
}
