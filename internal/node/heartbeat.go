package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// registrySettings expects reports from every mirror and peer that the config names.
func registrySettings(cfg *config.Config, areas *Areas) heartbeat.Settings {
	settings := heartbeat.Settings{Addresses: cfg.Addresses, Policy: reportPolicy{config: cfg, areas: areas}}
	for _, network := range cfg.Networks {
		settings.Expected = append(settings.Expected, network.Mirrors...)
	}
	for _, set := range cfg.Sets {
		settings.Expected = append(settings.Expected, set.Mirrors...)
	}
	for _, link := range cfg.Links {
		settings.Expected = append(settings.Expected, link.Peers...)
	}
	return settings
}

// reportPolicy implements heartbeat.Policy.
type reportPolicy struct {
	config *config.Config
	areas  *Areas
}

func (p reportPolicy) CheckPin(node pkt.Address, key ed25519.PublicKey) (pinned, matches bool) {
	link := p.config.Link(node)
	if link == nil || link.Pin.IsZero() {
		return false, false
	}
	return true, link.Pin == binkp.FingerprintOf(key)
}

func (p reportPolicy) Accepts(a change.Area) bool { return p.areas.Carries(a) && !p.areas.Ignores(a) }

// replicaStatus is what an observer needs of a statusCollector.
type replicaStatus interface {
	collectReplica() (status.Report, status.Facts, error)
	linkStatus(*store.Tx, *Link) status.Link
}

// observer implements heartbeat.Observer: it describes the node for its own reports.
type observer struct {
	replica   replicaStatus
	store     *store.Store
	areas     *Areas
	trust     *record.Trust
	sets      *sets.Registry
	links     Links
	config    *config.Config
	timetable *timetable.Timetable
	daemon    *daemonState
	now       func() time.Time
}

// Observe leaves out the problems of links, which do not keep the node from
// serving what it holds.
func (o *observer) Observe(areas []change.Area) (heartbeat.Observation, error) {
	r, facts, err := o.replica.collectReplica()
	if err != nil {
		return heartbeat.Observation{}, err
	}
	observed := heartbeat.Observation{Problems: status.Diagnose(&r, facts).Problems, Notes: r.Notes}
	observed.Inviter = o.config.InviterPin()
	for _, invitee := range o.config.Revoked {
		observed.Revoked = append(observed.Revoked, heartbeat.Revocation{Address: invitee.Address, Successor: invitee.Pin})
	}
	for _, set := range r.Sets {
		observed.Sets = append(observed.Sets, set.Served())
	}
	err = o.store.View(func(tx *store.Tx) error {
		for _, link := range o.links {
			observed.Links = append(observed.Links, o.describeLink(tx, link, areas))
			if link.transport == neighbour.OwnMailer && !o.daemon.isRunning() {
				observed.Transient = true
			}
		}
		return nil
	})
	return observed, err
}

func (o *observer) describeLink(tx *store.Tx, link *Link, areas []change.Area) heartbeat.Link {
	known := link.Neighbour(tx)
	l := heartbeat.Link{
		Address: link.Address,
		Name:    link.Name,
		State:   string(link.reportedState()),
		ByHand:  known.Transport == neighbour.ByHand,
		Dials:   link.Host != "" && !link.Hold,
	}
	for _, p := range known.Peers {
		peer := heartbeat.Peer{Address: p.Address, Disagreement: p.Disagreement}
		if known.VersionOf(p.Address) == neighbour.Older {
			peer = o.judgeOlderPeer(p, link, o.replica.linkStatus(tx, link))
		}
		if p.Advertisement != nil && !p.Advertisement.ReadsFormat2() {
			peer.TooOldFor = link.areasWithheldForFormat(areas)
		}
		l.Peers = append(l.Peers, peer)
	}
	for _, a := range areas {
		isCarried := o.areas.Carries(a)
		isTaken := !a.IsOptional() || link.TakesOptional(a)
		if !isCarried || !link.Sends(a) || !isTaken {
			l.Withholds = append(l.Withholds, a.String())
		}
		if !isCarried || !link.Accepts(a) {
			l.Refuses = append(l.Refuses, a.String())
		}
	}
	return l
}

// areasWithheldForFormat returns the tags of the sets whose latest release is not
// sent to the link because of its tree format.
func (l *Link) areasWithheldForFormat(areas []change.Area) []string {
	var tags []string
	for _, a := range areas {
		if set, isSet := a.Set(); isSet && l.Packer.WithholdsLatest(set) {
			tags = append(tags, a.String())
		}
	}
	return tags
}

// judgeOlderPeer says what is known of an older node, which sends no reports.
// Mail that it has yet to take counts for more than an earlier agreement.
func (o *observer) judgeOlderPeer(p neighbour.Peer, link *Link, state status.Link) heartbeat.Peer {
	peer := heartbeat.Peer{Address: p.Address, Disagreement: p.Disagreement, Digests: heartbeat.Unknown}
	hasUnsent := state.Backlog+state.SpooledFiles > 0
	isOverdue := state.State == status.Down || o.now().Sub(state.OldestUnsent) >= heartbeat.Grace
	switch {
	case p.Disagreement != "":
		peer.Digests = heartbeat.Behind
	case hasUnsent && isOverdue:
		peer.Digests = heartbeat.Behind
		peer.Disagreement = "it has yet to take changes that wait for it"
	case o.now().Sub(p.LastAgreement) < heartbeat.Missed*link.LongestReconcilePause():
		peer.Digests = heartbeat.InStep
	}
	return peer
}

// Published infers the areas if the store was written by an older node, which
// did not record them. It goes by where the first change in each area came from.
func (o *observer) Published(tx *store.Tx) []change.Area {
	areas := intake.Published(tx)
	if len(areas) > 0 || len(o.config.Sources) == 0 || tx.Generation().Bootstrapping {
		return areas
	}
	for _, a := range tx.Index.Areas() {
		for first := range tx.Index.Versions(a) {
			if o.trust.Carries(a) && tx.Log.Change(first).Trail.From.IsZero() {
				areas = append(areas, a)
			}
			break
		}
	}
	return areas
}

func (o *observer) Describe(a change.Area) heartbeat.AreaDetails {
	details := heartbeat.AreaDetails{Listed: o.config.ListedMirrors(a)}
	if _, isTimed := a.Untimed(); isTimed {
		if count, first, at := o.timetable.Next(); count > 0 && first.Area().Timed() == a {
			details.Start = at.Unix()
		}
		return details
	}
	name, isSet := a.Set()
	if !isSet || o.sets.Find(name) == nil {
		return details
	}
	state := o.sets.Find(name).Status()
	if len(state.Releases) == 0 {
		return details
	}
	latest := &state.Releases[0]
	details.Start = latest.Start
	awaitsOnlyItsStart := latest.Whole && !latest.Due(o.now())
	details.Pending = latest.ID != state.Serving && !awaitsOnlyItsStart
	if !latest.Due(o.now()) {
		details.Meanwhile = &state.Serving.Serial
	}
	return details
}

// audience implements heartbeat.Audience.
type audience struct {
	store *store.Store
	links Links
}

// Recipients leaves out links that are carried by hand. Those get their reports
// when the stick is packed.
func (a audience) Recipients() []heartbeat.Recipient {
	var all []heartbeat.Recipient
	// If the store cannot be read, the Reporter meets the error too, and reports it.
	_ = a.store.View(func(tx *store.Tx) error {
		for _, link := range a.links {
			if link.transport == neighbour.ByHand {
				continue
			}
			ready := sync.OnceValue(link.isTakingMail)
			all = append(all, link.reportRecipients(tx, ready)...)
		}
		return nil
	})
	return all
}

func (l *Link) reportRecipients(tx *store.Tx, ready func() bool) []heartbeat.Recipient {
	known := l.Neighbour(tx)
	var recipients []heartbeat.Recipient
	for _, peer := range known.ReportRecipients() {
		recipients = append(recipients, heartbeat.Recipient{Link: l.Address, Peer: peer, Heard: known.LastReconciled(peer), Ready: ready})
	}
	return recipients
}

// reportedState does not show the brief sessions with another program's hub, or
// each poll would be news to send through it.
func (l *Link) reportedState() status.LinkState {
	state := linkState(l.mailer.Status(l.Address))
	isAnotherProgram := len(l.Peers) > 0 && !slices.Contains(l.Peers, l.Address)
	if isAnotherProgram && state == status.Connected {
		return status.Idle
	}
	return state
}

// isTakingMail reports whether more netmail for the link would leave soon: it is
// connected and has little queued, or else nothing at all waits for it.
func (l *Link) isTakingMail() bool {
	const maxQueued = 16
	queued, err := store.Read(l.store, func(tx *store.Tx) int { return netmail.QueueOf(tx, l.Address).Len() })
	if err != nil {
		return false
	}
	if l.mailer.Status(l.Address).Connected {
		return queued < maxQueued
	}
	spooled, err := l.Packer.Spooled()
	return err == nil && queued+len(spooled) == 0
}

// PiggybackReports packs the reports that go with a link's mail on a stick.
func (n *Node) PiggybackReports(link *Link) error { return link.piggyback(n.Heartbeats) }

// piggyback packs nothing if the store has never had a change.
func (l *Link) piggyback(reporter *heartbeat.Reporter) error {
	var to []heartbeat.Recipient
	err := l.store.View(func(tx *store.Tx) error {
		if tx.Log.Head() == 0 {
			return nil
		}
		to = l.reportRecipients(tx, nil)
		return nil
	})
	if err != nil || len(to) == 0 {
		return err
	}
	if err := reporter.Piggyback(to); err != nil {
		return err
	}
	return l.Packer.PackAppending()
}

// heartbeatTask sends reports. A daemon sends them all the time. A command sends
// them only with the mail that it packs for another mailer.
func heartbeatTask(reporter *heartbeat.Reporter, links Links, daemon *daemonState, log *slog.Logger) task.Task {
	once := func(context.Context) error {
		if daemon.isRunning() {
			return nil
		}
		var errs []error
		for _, link := range links {
			if link.transport == neighbour.OtherMailer && link.isTakingMail() {
				errs = append(errs, link.piggyback(reporter))
			}
		}
		return errors.Join(errs...)
	}
	return task.Task{Run: func(ctx context.Context) { reporter.Run(ctx, log) }, Once: once}
}

// receiptHandler takes the netmail whose topic is wire.Receipt, which carries
// either a receipt or node reports.
type receiptHandler struct {
	receipts *receipt.Requester
	reports  *heartbeat.Registry
	links    Links
	daemon   *daemonState
}

func (h receiptHandler) handle(mail netmail.Message) error {
	if err := h.receipts.HandleReceipt(mail); err != nil {
		return err
	}
	link := h.links.Find(mail.Link)
	if slices.Contains(link.Peers, link.Address) {
		mail.From = link.Address // reports are not routed, so no other node can have sent them
	}
	count, err := h.reports.Handle(mail)
	if count == 0 || err != nil {
		return err
	}
	link.noteMail()
	if h.daemon.isRunning() {
		return nil
	}
	return h.daemon.save()
}
