// Package node wires the parts of a node together for one config. The parts
// can be stepped by hand, as commands and the simulation do, or left to Run.
package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/trace"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const maxBadBytes, maxBadFiles = 256 << 20, 1000

// Node is the parts of a node.
type Node struct {
	Config *config.Config
	Store  *store.Store
	Log    *slog.Logger

	Intake     *intake.Intake
	Sets       *sets.Registry
	Timetable  *timetable.Timetable
	Tosser     *toss.Tosser
	Outbound   *spool.Outbound
	Bad        *spool.Bad
	Receipts   *receipt.Requester
	Heartbeats *heartbeat.Registry
	Tracer     *trace.Tracer
	Links      []*Link
	Mirrors    []*mirror.Mirror
	Sources    []*source.Source

	now       func() time.Time
	started   time.Time
	since     time.Time // when the daemon started; zero in a command
	trust     *record.Trust
	router    *netmail.Router
	answerer  *receipt.Responder
	answering *worker
	mailer    *binkp.Mailer
	pieces    pack.SegmentCache
	inbounds  []*inbound   // the shared one, then one for each link
	tossing   sync.RWMutex // held alone by a file that the daemon has died on
	stuck     sync.Map     // path → why that inbound file could not be tossed
}

// StorePath returns where the store lies.
func StorePath(cfg *config.Config) string { return cfg.InState("store.db") }

// OpenStore opens the store in the config's state directory. Whoever holds it
// open owns the whole directory, so this also clears what a crash left there.
func OpenStore(cfg *config.Config) (*store.Store, error) {
	if err := durable.MkdirAll(cfg.StateDir, 0o750); err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	st, err := store.Open(StorePath(cfg), record.Rules{})
	if errors.Is(err, fs.ErrPermission) && isOthersInOurs(StorePath(cfg)) {
		return nil, fmt.Errorf("%[1]s belongs to another user than its directory; run \"sudo chown --reference=%[2]s %[1]s\"", StorePath(cfg), cfg.StateDir)
	} else if err != nil {
		return nil, err
	}
	if err := errors.Join(os.RemoveAll(cfg.InState("tmp")), os.Mkdir(cfg.InState("tmp"), 0o700)); err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return st, nil
}

// isOthersInOurs is true of a backup that root has put in the daemon's directory.
func isOthersInOurs(path string) bool {
	var file, dir syscall.Stat_t
	return syscall.Stat(path, &file) == nil && syscall.Stat(filepath.Dir(path), &dir) == nil && int(dir.Uid) == os.Geteuid() && file.Uid != dir.Uid
}

// New makes the parts. Nothing runs until it is asked to.
func New(cfg *config.Config, st *store.Store, log *slog.Logger, now func() time.Time) (*Node, error) {
	n := &Node{Config: cfg, Store: st, Log: log, now: now, started: now(), trust: cfg.Trust(),
		Bad: spool.NewBad(cfg.InState("bad"), maxBadBytes, maxBadFiles)}
	n.Outbound = n.newOutbound()
	var err error
	newMsgID := func() string { return wire.NewMsgID(cfg.Addresses[0]) }
	if n.Intake, err = intake.New(n.trust, newMsgID, st, log, now); err != nil {
		return nil, err
	}
	if n.Timetable, err = timetable.New(n.trust, st, n.Intake, now); err != nil {
		return nil, err
	}
	if err := n.openSets(); err != nil {
		return nil, err
	}
	n.router = &netmail.Router{Table: cfg.RouteTable(), Now: now,
		IsUp: func(link pkt.Address) bool { return n.mailer.Status(link).Connected }}
	key, err := signingKey(cfg)
	if err != nil {
		return nil, err
	}
	if n.Heartbeats, err = n.newRoll(key); err != nil {
		return nil, err
	}
	n.Receipts = &receipt.Requester{Store: st, Post: n.router, Keys: n.Heartbeats}
	n.answerer, n.answering = &receipt.Responder{Store: st, Post: n.router, Key: key, Serves: n.serves, Ignores: n.ignores}, newWorker(log)
	n.Tracer = &trace.Tracer{Store: st, Post: n.router}
	n.Tosser = &toss.Tosser{Settings: n.tossSettings(), Store: st, Intake: n.Intake, Sets: n.Sets, Router: n.router, Bad: n.Bad, Log: log, Now: now,
		OnProbe:    n.Tracer.Passing,
		OnDelivery: n.noteDelivery,
		Handlers: map[wire.Topic]func(netmail.Message) error{
			wire.Reconcile: n.handleReconcile,
			wire.Ask:       n.handleAsk,
			wire.Receipt:   n.handleReceipt,
			wire.Trace:     n.Tracer.HandleProbe,
			wire.Hop:       n.Tracer.HandleHop,
		}}
	n.addInbound(cfg.Spool.Inbound, toss.File{Shared: cfg.Spool.SharedInbound})
	for i := range cfg.Links {
		if err := n.addLink(&cfg.Links[i]); err != nil {
			return nil, err
		}
	}
	n.mailer = n.newMailer()
	for i := range cfg.Mirrors {
		m, err := mirror.New(n.mirrorSettings(&cfg.Mirrors[i]), st, n.Intake, log, now)
		if err != nil {
			return nil, err
		}
		n.Mirrors = append(n.Mirrors, m)
	}
	for i := range cfg.Sources {
		n.Sources = append(n.Sources, source.New(n.sourceSettings(&cfg.Sources[i]), st, n.Intake, log, now))
	}
	return n, nil
}

func (n *Node) ignores(a change.Area) bool {
	return n.Carries(a) && !slices.ContainsFunc(n.Links, func(l *Link) bool { return l.Accepts(a) })
}

// RunOnce does at once what Run would come to: it writes the mirrors, answers
// for them and packs for the links, up to the changes stored so far. One part
// that fails does not stop the others.
func (n *Node) RunOnce(ctx context.Context) error {
	_, err := n.Intake.Retry()
	errs := []error{err, n.Timetable.PublishDue(), n.settleMirrors(ctx), n.SettleSets(ctx), n.answerer.Respond()}
	for _, link := range n.Links {
		if n.since.IsZero() && n.Config.HasOtherMailer(link.Link) && n.takesMail(link) {
			errs = append(errs, n.PiggybackReports(link))
		}
		// Another mailer's session with the link is no fault, and the log keeps its mail.
		if err := link.Packer.FillWindow(ctx); err != nil && !errors.Is(err, spool.ErrBusy) {
			errs = append(errs, fmt.Errorf("link %s: %w", link.Address, err))
		}
		n.mailer.Wake(link.Address)
	}
	return errors.Join(append(errs, n.Flush())...)
}

func (n *Node) settleMirrors(ctx context.Context) error {
	for _, m := range n.Mirrors {
		_ = m.CheckGeneration() // CatchUp meets the same error
	}
	errs := []error{n.ReviewBootstrap()}
	for _, m := range n.Mirrors {
		if err := m.CatchUp(ctx); err != nil {
			errs = append(errs, fmt.Errorf("mirror %s: %w", m.Path(), err))
		}
	}
	return errors.Join(errs...)
}

// Flush saves every cursor.
func (n *Node) Flush() (err error) {
	for _, m := range n.Mirrors {
		err = errors.Join(err, m.Flush())
	}
	for _, link := range n.Links {
		err = errors.Join(err, link.Packer.Flush())
	}
	return errors.Join(err, n.Sets.Flush(), n.Heartbeats.Flush())
}

// Expire drops the control mail and the unfinished split records that have
// grown stale.
func (n *Node) Expire() error {
	return n.Store.Update(func(tx *store.Tx) error {
		for _, link := range n.Links {
			netmail.QueueOf(tx, link.Address).Expire(n.now())
			toss.ExpireParts(tx, link.Address, n.now())
		}
		return nil
	})
}
