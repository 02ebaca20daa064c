package node

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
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
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Report returns the state of every part, and the verdict on every node.
func (n *Node) Report() (status.Report, error) {
	evidence, err := n.Heartbeats.Evidence()
	if err != nil {
		return status.Report{}, err
	}
	r, local, err := n.collector.collect()
	if err != nil {
		return r, err
	}
	evidence.Local = local
	r.ShowJudgement(heartbeat.Judge(evidence))
	return r, nil
}

// loginCounter is what a statusCollector needs of the mailer.
type loginCounter interface {
	FailedLogins() uint64
}

// statusCollector reads the state of a node's parts. It changes nothing.
type statusCollector struct {
	config    *config.Config
	store     *store.Store
	areas     *Areas
	links     Links
	mirrors   []*mirror.Mirror
	sources   []*source.Source
	sets      *sets.Registry
	timetable *timetable.Timetable
	inbounds  *Inbounds
	bad       *spool.Bad
	mailbox   *inspect.Mailbox
	logins    loginCounter
	daemon    *daemonState
	reports   *heartbeat.Registry
	now       func() time.Time

	caughtUp atomic.Pointer[time.Time] // see status.Facts.CaughtUp
}

// noteCaughtUp returns when the store was first found not to be bootstrapping, or zero.
func (c *statusCollector) noteCaughtUp(isBootstrapping bool) time.Time {
	if isBootstrapping {
		c.caughtUp.Store(nil)
		return time.Time{}
	}
	now := c.now()
	c.caughtUp.CompareAndSwap(nil, &now)
	return *cmp.Or(c.caughtUp.Load(), &now)
}

// collect returns a report that lacks only the verdicts, and the local evidence for those.
func (c *statusCollector) collect() (status.Report, heartbeat.Local, error) {
	r, facts, err := c.collectReplica()
	if err != nil {
		return r, heartbeat.Local{}, err
	}
	var silent []problem.Problem
	stopped := false
	err = c.store.View(func(tx *store.Tx) error {
		for _, link := range c.links {
			r.Links = append(r.Links, c.linkStatus(tx, link))
			r.Unfinished += toss.Unfinished(tx, link.Address)
			if link.transport != neighbour.ByHand {
				stopped = c.daemon.hasStopped(tx)
				silent = append(silent, c.silentPeers(tx, link)...)
			}
		}
		return nil
	})
	local := status.Diagnose(&r, facts)
	local.Stopped = stopped
	local.Silent = silent
	return r, local, err
}

// collectReplica returns the state of the node's own copy, without its links.
func (c *statusCollector) collectReplica() (status.Report, status.Facts, error) {
	r := status.Report{
		Addresses:    c.config.Addresses,
		Name:         c.config.Name,
		Version:      version.String(),
		Time:         c.now(),
		Running:      c.daemon.isRunning(),
		Started:      c.daemon.started,
		FailedLogins: c.logins.FailedLogins(),
		// Empty lists are [] in JSON.
		Links:   []status.Link{},
		Mirrors: []status.Mirror{},
		Sources: []status.Source{},
		Areas:   []status.Area{},
	}
	var facts status.Facts
	err := c.store.View(func(tx *store.Tx) error {
		c.readStore(tx, &r)
		facts = c.storeFacts(tx)
		return nil
	})
	if err != nil {
		return r, facts, err
	}
	c.readSets(&r)
	facts.CaughtUp = c.noteCaughtUp(r.Filling)
	c.readSetFacts(r.Sets, &facts)
	if count, first, at := c.timetable.Next(); count > 0 {
		r.Due = &status.Due{Count: count, First: string(first), At: at}
	}
	facts.Stuck, facts.Strays = c.inbounds.Stuck()
	facts.ForeignDir = c.config.Spool.Foreign
	facts.ForeignFiles, _ = toss.ForeignUsage(facts.ForeignDir)
	facts.Netmail = c.mailbox.Count()
	bad, err := c.bad.List()
	r.SetAside += len(bad)
	r.Totals.Dropped += uint64(c.bad.Expired())
	return r, facts, err
}

func (c *statusCollector) readStore(tx *store.Tx, r *status.Report) {
	for _, m := range c.mirrors {
		r.Mirrors = append(r.Mirrors, status.Mirror(m.State(tx)))
	}
	r.Waiting, r.SetAside = intake.CountUnverified(tx)
	for _, s := range c.sources {
		state := status.Source(s.State(tx))
		r.Sources = append(r.Sources, state)
		r.Waiting += state.Waiting
	}
	for _, counts := range tx.Counts.ByArea() {
		if !c.areas.Carries(counts.Area) {
			continue
		}
		network, kind := record.Split(counts.Area)
		r.Areas = append(r.Areas, status.Area{
			Network:   network,
			Kind:      kind,
			Records:   counts.Served,
			FormerKey: counts.Former,
			Withdrawn: counts.Withdrawn,
		})
	}
	r.Filling = tx.Generation().Bootstrapping
	r.Expired = tx.Counts.ExpiredBy(r.Time)
	r.ExpiringSoon = tx.Counts.ExpiredBy(r.Time.Add(status.ExpiryWarning)) - r.Expired
	r.Totals = tx.Stats.Totals()
	r.Changes = recentChanges(tx)
	r.Refusals = tx.Stats.Refusals()
}

// readSets leaves out a set that only a pattern names and that has no release.
func (c *statusCollector) readSets(r *status.Report) {
	for _, set := range c.sets.All() {
		state := set.Status()
		if len(state.Releases) == 0 && c.sets.For(set.Name).IsPattern() {
			continue
		}
		described := status.SetOf(&state)
		r.Sets = append(r.Sets, described)
		r.Notes = append(r.Notes, described.Summary())
	}
}

func (c *statusCollector) readSetFacts(all []status.Set, facts *status.Facts) {
	for _, set := range all {
		if c.sets.For(set.Name).IsPattern() {
			facts.PatternSets = append(facts.PatternSets, set.Name)
		}
		isAwaited := set.Mirror != "" && set.Shown == nil && set.Next == nil
		if isAwaited && c.noNeighbourHas(change.SetArea(set.Name)) {
			facts.UnofferedSets = append(facts.UnofferedSets, set.Name)
		}
	}
}

// noNeighbourHas reports whether a set can come only from links that have all
// shown that they do not carry it.
func (c *statusCollector) noNeighbourHas(a change.Area) bool {
	asked := false
	for _, link := range c.links {
		if !link.Accepts(a) {
			continue
		}
		capabilities, _ := link.Capabilities()
		if !capabilities.Confirmed || capabilities.Takes(a) || c.reports.Mentions(link.Address, a) {
			return false
		}
		asked = true
	}
	return asked
}

func (c *statusCollector) storeFacts(tx *store.Tx) status.Facts {
	facts := status.Facts{
		Stale:              tx.Generation().Stale,
		ServesHTTP:         c.config.HTTPListen != "",
		UnlistedStatements: intake.CountUnlisted(tx),
		Orphans:            intake.CountOrphans(tx),
		Mispinned:          c.mispinned(tx),
		Timed: status.TimedFacts{
			Hold:     c.timetable.Hold(tx),
			Threats:  c.timetable.Threats(tx),
			Delisted: len(timetable.Orphans(tx)),
		},
	}
	if facts.ServesHTTP {
		facts.HeldBack = c.heldBack(tx)
	}
	return facts
}

// mispinned returns the networks whose network_key is not the key in their certificate.
func (c *statusCollector) mispinned(tx *store.Tx) []fnsl.Network {
	var networks []fnsl.Network
	for _, network := range c.config.Networks {
		if network.Key == nil {
			continue
		}
		certified := record.CertifiedKey(tx, network.Name)
		if certified != nil && certified.ID() != network.Key.ID() {
			networks = append(networks, network.Name)
		}
	}
	return networks
}

// heldBack returns the status records that the FNS server does not serve yet,
// because the update record that they announce has not arrived.
func (c *statusCollector) heldBack(tx *store.Tx) []fnsl.Name {
	var names []fnsl.Name
	for _, a := range tx.Index.Areas() {
		if _, kind := record.Split(a); kind != fnsl.Status || !c.areas.Carries(a) {
			continue
		}
		for v := range tx.Index.Versions(a) {
			if v.Form == change.Record && !v.Withdrawn && record.AwaitsUpdate(tx, v) {
				names = append(names, fnsl.Name(v.Name))
			}
		}
	}
	return names
}

func (c *statusCollector) linkStatus(tx *store.Tx, link *Link) status.Link {
	session := link.mailer.Status(link.Address)
	s := status.Link{
		Address:       link.Address,
		Name:          link.Name,
		State:         linkState(session),
		TLS:           session.TLS,
		Twins:         session.Twins,
		LastSession:   session.LastSession,
		LastError:     session.LastError,
		LastErrorAt:   session.LastErrorAt,
		BytesSent:     session.BytesSent,
		BytesReceived: session.BytesReceived,
		Netmail:       netmail.QueueOf(tx, link.Address).Len(),
	}
	s.Backlog, s.OldestUnsent = link.Packer.Backlog(tx)
	s.LastAgreement, s.Disagreement = link.Reconciler.Outcome(tx)
	spooled, err := link.Packer.Spooled()
	if err == nil {
		err = link.PackError()
	}
	if err != nil {
		s.LastError = fmt.Sprint("cannot pack: ", err)
		s.LastErrorAt = c.now()
	}
	for _, item := range spooled {
		if !pack.HasChanges(item) {
			s.Netmail++
			continue
		}
		s.SpooledFiles++
		s.SpooledBytes += item.Size
		if s.OldestUnsent.IsZero() || item.ModTime.Before(s.OldestUnsent) {
			s.OldestUnsent = item.ModTime
		}
	}
	return s
}

func linkState(session binkp.Status) status.LinkState {
	switch {
	case session.Connected:
		return status.Connected
	case session.LastErrorAt.After(session.LastSession):
		return status.Down
	}
	return status.Idle
}

// silentPeers finds the peers that have missed their comparisons of digests,
// which may be due more often than their reports. Once a report is overdue too,
// the verdict on the peer says so instead.
func (c *statusCollector) silentPeers(tx *store.Tx, link *Link) []problem.Problem {
	var problems []problem.Problem
	known := link.Neighbour(tx)
	for _, peer := range known.ConfiguredPeers() {
		quiet := c.now().Sub(known.LastHeard(peer))
		missedRounds := quiet > heartbeat.Missed*link.LongestReconcilePause()+heartbeat.Grace
		missedReports := quiet >= heartbeat.Missed*c.config.ReportEvery
		if !peer.Heard.IsZero() && missedRounds && !missedReports {
			problems = append(problems, problem.Problem{Code: problem.LinkSilent, Node: peer.Address, Duration: quiet})
		}
	}
	return problems
}

// recentChanges describes the newest entries of the log, newest first.
func recentChanges(tx *store.Tx) []store.Event {
	const count = 20
	events := []store.Event{}
	for entry := range tx.Log.Newest() {
		if entry.Form == change.Record && entry.Withdrawn {
			continue // the statement that withdrew it is listed instead
		}
		event := store.Event{Time: entry.Stored, From: "this node"}
		event.Name, event.Detail = describeChange(&entry.Version)
		if from := entry.Change.Trail.From; !from.IsZero() {
			event.From = from.String()
		}
		events = append(events, event)
		if len(events) == count {
			break
		}
	}
	return events
}

func describeChange(v *store.Version) (name, detail string) {
	name = string(v.Name)
	switch {
	case v.Form == change.Timed:
		untimed, _ := v.Name.Untimed()
		if v.Withdrawn {
			return string(untimed), "cancelled"
		}
		return string(untimed), "due " + timetable.TimeOf(v).Format(time.RFC3339)
	case v.Form == change.Release:
		return name, fmt.Sprint("release ", sets.IDOf(v.Rank()).Serial)
	case v.Withdrawn:
		return name, "withdrawn"
	case v.Form == change.Statement:
		return name, "restored"
	}
	return name, record.UID(v).String()
}
