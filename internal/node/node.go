// Package node wires the parts of a node together for one config. The parts
// can be stepped by hand, as commands and the simulation do, or left to Run.
package node

import (
	"crypto/ed25519"
	"log/slog"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/mail/reconcile"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/trace"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/internal/view/inspect"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// The limits of the bad folder.
const (
	maxBadBytes = 256 << 20
	maxBadFiles = 1000
)

// Node holds the parts of a node. It makes them and runs them, and no part refers back to it.
type Node struct {
	Config *config.Config
	Store  *store.Store
	Log    *slog.Logger

	// The node's own copy.
	Areas       *Areas
	Intake      *intake.Intake
	Sets        *sets.Registry
	Releases    *Releases
	Timetable   *timetable.Timetable
	Mirrors     []*mirror.Mirror
	Sources     []*source.Source
	Bootstrap   *Bootstrap
	Maintenance *Maintenance

	// Mail to and from other nodes.
	Links      Links
	Inbounds   *Inbounds
	Tosser     *toss.Tosser
	Outbound   *spool.Outbound
	Bad        *spool.Bad
	Receipts   *receipt.Requester
	Waiter     *Waiter
	Heartbeats *heartbeat.Reporter
	Tracer     *trace.Tracer
	Inviter    *Inviter

	now           func() time.Time
	daemon        *daemonState
	trust         *record.Trust
	mailer        *binkp.Mailer
	router        *netmail.Router
	reports       *heartbeat.Registry
	collector     *statusCollector
	responder     *receipt.Responder
	responderLoop *task.Loop
	segments      pack.SegmentCache
}

// New makes the parts. Nothing runs until it is asked to.
func New(cfg *config.Config, st *store.Store, log *slog.Logger, now func() time.Time) (*Node, error) {
	n := &Node{
		Config:   cfg,
		Store:    st,
		Log:      log,
		Links:    newLinks(cfg, st, log, now),
		Outbound: newOutbound(cfg, log),
		Bad:      spool.NewBad(cfg.InState("bad"), maxBadBytes, maxBadFiles),
		now:      now,
		daemon:   &daemonState{store: st},
		trust:    cfg.Trust(),
	}
	if err := n.wireIntake(); err != nil {
		return nil, err
	}
	if err := n.wireReplica(); err != nil {
		return nil, err
	}
	n.mailer = newMailer(cfg, n.Outbound, n.Links, log)
	n.router = &netmail.Router{Table: cfg.RouteTable(), Sessions: n.mailer, Now: now}
	key, err := signingKey(cfg)
	if err != nil {
		return nil, err
	}
	if err := n.wireNetmail(key); err != nil {
		return nil, err
	}
	for _, link := range n.Links {
		if err := n.connectLink(link); err != nil {
			return nil, err
		}
	}
	n.wireTosser()
	n.Timetable.SetMail(&pendingMail{inbounds: n.Inbounds, links: n.Links, daemon: n.daemon, now: now})
	n.wireReporting(key)
	n.Inviter = newInviter(n)
	n.Waiter = &Waiter{
		config:   cfg,
		links:    n.Links,
		receipts: n.Receipts,
		releases: &ReleaseWaiter{links: n.Links, receipts: n.Receipts},
		reports:  n.Heartbeats,
		daemon:   n.daemon,
	}
	return n, nil
}

// wireIntake makes the intake and the kinds of content that register with it.
func (n *Node) wireIntake() (err error) {
	address := n.Config.Addresses[0]
	newMsgID := func() string { return wire.NewMsgID(address) }
	n.Intake, err = intake.New(n.trust, newMsgID, n.Store, n.Log, n.now)
	if err != nil {
		return err
	}
	n.Timetable, err = timetable.New(n.trust, n.Store, n.Intake, n.now)
	if err != nil {
		return err
	}
	n.Sets, err = sets.Open(n.Config.InState("sets"), n.Config.SetRules(), n.Log, n.now)
	if err != nil {
		return err
	}
	n.Intake.Register(change.Release, n.Sets)
	n.Areas = &Areas{config: n.Config, trust: n.trust, sets: n.Sets}
	n.Releases = &Releases{sets: n.Sets, intake: n.Intake}
	return n.Releases.restore(n.Config, n.Store)
}

// wireReplica makes the mirrors, the sources, and the parts that look after the store.
func (n *Node) wireReplica() error {
	for i := range n.Config.Mirrors {
		settings := mirrorSettings(&n.Config.Mirrors[i], n.trust)
		m, err := mirror.New(settings, n.Store, n.Intake, n.Log, n.now)
		if err != nil {
			return err
		}
		n.Mirrors = append(n.Mirrors, m)
	}
	for i := range n.Config.Sources {
		settings := sourceSettings(n.Config, &n.Config.Sources[i])
		n.Sources = append(n.Sources, source.New(settings, n.Store, n.Intake, n.Log, n.now))
	}
	n.Bootstrap = &Bootstrap{
		store:   n.Store,
		links:   n.Links,
		sources: n.Sources,
		mirrors: n.Mirrors,
		log:     n.Log,
		now:     n.now,
		started: n.now(),
	}
	n.Maintenance = &Maintenance{store: n.Store, intake: n.Intake, links: n.Links, log: n.Log, now: n.now}
	return nil
}

// wireNetmail makes the parts that talk to nodes anywhere in the network.
func (n *Node) wireNetmail(key ed25519.PrivateKey) (err error) {
	n.reports, err = heartbeat.NewRegistry(registrySettings(n.Config, n.Areas), n.Store, n.now)
	if err != nil {
		return err
	}
	n.Bootstrap.reports = n.reports
	n.Receipts = &receipt.Requester{Store: n.Store, Router: n.router, Keys: n.reports}
	n.router.Paths = n.reports
	content := &servedContent{
		store:      n.Store,
		areas:      n.Areas,
		mirrors:    n.Mirrors,
		sets:       n.Sets,
		servesHTTP: n.Config.HTTPListen != "",
	}
	n.responder = &receipt.Responder{Store: n.Store, Router: n.router, Key: key, Content: content}
	n.responderLoop = task.NewLoop(n.Log, n.Store)
	n.Tracer = &trace.Tracer{Store: n.Store, Router: n.router}
	return nil
}

// connectLink gives a link its parts.
func (n *Node) connectLink(link *Link) (err error) {
	link.outbound = n.Outbound
	link.mailer = n.mailer
	link.reports = n.reports
	link.Offers = sets.OfferRule{MinBytes: sets.MinOfferBytes, Applies: link.mayHaveOtherFeed}
	settings := packSettings(n.Config, link, n.Areas, &n.segments)
	link.Packer, err = pack.New(settings, n.router.Table, n.Store, n.Outbound, n.now)
	if err != nil {
		return err
	}
	link.Reconciler = &reconcile.Reconciler{
		Link:            link.Address,
		Peers:           link.Peers,
		Interval:        link.ReconcileEvery,
		IdleInterval:    link.ReconcileIdleEvery,
		SessionInterval: link.ReconcileSessionEvery,
		Session:         link,
		Accepts:         n.Areas.narrow(link.Accepts),
		Advertiser:      &advertiser{config: n.Config, bootstrap: n.Bootstrap, intake: n.Intake, sets: n.Sets},
		Store:           n.Store,
		Sets:            n.Sets,
		Packer:          link.Packer,
		Router:          n.router,
		Log:             n.Log,
		Now:             n.now,
	}
	link.AreaFix = newAreaFix(link, n.router.Table.Local(link.Address), n.Areas)
	return link.loadCapabilities()
}

// wireTosser makes the tosser, which hands mail to all the other parts, and the
// inbounds that feed it.
func (n *Node) wireTosser() {
	receipts := receiptHandler{receipts: n.Receipts, reports: n.reports, links: n.Links, daemon: n.daemon}
	n.Tosser = &toss.Tosser{
		Settings:   tossSettings(n.Config, n.Links),
		Store:      n.Store,
		Intake:     n.Intake,
		Sets:       n.Sets,
		Router:     n.router,
		Bad:        n.Bad,
		Log:        n.Log,
		Now:        n.now,
		Tracer:     n.Tracer,
		Deliveries: n.Links,
		Handlers: map[wire.Topic]func(netmail.Message) error{
			wire.Reconcile: n.Links.handleReconcile,
			wire.Request:   requestHandler(n.responder, n.responderLoop),
			wire.Receipt:   receipts.handle,
			wire.Trace:     n.Tracer.HandleProbe,
			wire.Hop:       n.Tracer.HandleHop,
		},
	}
	guard := &crashGuard{dir: n.Config.StateDir, bad: n.Bad, log: n.Log}
	n.Inbounds = newInbounds(n.Tosser, guard, n.Log)
	n.Inbounds.add(n.Config.Spool.Inbound, toss.File{Shared: n.Config.Spool.SharedInbound})
	for _, link := range n.Links {
		link.inbound = n.Inbounds.add(link.Inbound, toss.File{Link: link.Address})
		link.inbound.Whole = true
		link.inbound.Urgent = wire.IsUrgent
	}
}

// wireReporting makes the parts that describe all the others, so it comes last.
func (n *Node) wireReporting(key ed25519.PrivateKey) {
	n.collector = &statusCollector{
		mailbox:   &inspect.Mailbox{Dir: n.Config.Spool.Foreign, Home: n.Config.Addresses[0]},
		config:    n.Config,
		store:     n.Store,
		areas:     n.Areas,
		links:     n.Links,
		mirrors:   n.Mirrors,
		sources:   n.Sources,
		sets:      n.Sets,
		timetable: n.Timetable,
		inbounds:  n.Inbounds,
		bad:       n.Bad,
		logins:    n.mailer,
		daemon:    n.daemon,
		reports:   n.reports,
		now:       n.now,
	}
	n.collector.noteCaughtUp(n.Store.IsBootstrapping())
	n.Heartbeats = heartbeat.NewReporter(n.reports, heartbeat.ReporterSettings{
		Name:     n.Config.Name,
		Version:  version.String(),
		Every:    n.Config.ReportEvery,
		HubEvery: n.Config.HubReportEvery,
		Mirrors:  n.Config.MirroredAreas(),
		Key:      key,
		Observer: &observer{
			replica:   n.collector,
			store:     n.Store,
			areas:     n.Areas,
			trust:     n.trust,
			sets:      n.Sets,
			links:     n.Links,
			config:    n.Config,
			timetable: n.Timetable,
			daemon:    n.daemon,
			now:       n.now,
		},
		Audience: audience{store: n.Store, links: n.Links},
		Router:   n.router,
	})
}

// Link returns the link with an address, or nil.
func (n *Node) Link(address pkt.Address) *Link { return n.Links.Find(address) }
