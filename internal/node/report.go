package node

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// Report gathers the state of every part, and the verdict on every node.
func (n *Node) Report() (status.Report, error) {
	nodes, err := n.Heartbeats.Nodes()
	if err != nil {
		return status.Report{}, err
	}
	r, err := n.localReport(nodes)
	if err != nil {
		return r, err
	}
	evidence := status.Evidence{Nodes: nodes}
	err = n.Store.View(func(tx *store.Tx) error {
		for _, link := range n.Links {
			if !n.Config.IsCarriedByHand(link.Link) {
				evidence.Stopped = !r.Running && store.Load[bool](tx, daemonKey)
				evidence.Silent = append(evidence.Silent, n.silence(tx, link, &r)...)
			}
		}
		return nil
	})
	r.Judge(evidence)
	return r, err
}

// silence tells of a link that has missed its comparisons of digests, which may
// be due more often than its reports.
func (n *Node) silence(tx *store.Tx, link *Link, r *status.Report) (texts []string) {
	known := link.Neighbour(tx)
	for _, f := range known.ConfiguredPeers() {
		heard := known.LastHeard(f)
		if quiet := n.now().Sub(heard); !f.Heard.IsZero() && quiet > heartbeat.Missed*link.ReconcileEvery+heartbeat.Grace && quiet < heartbeat.Missed*n.Config.ReportEvery {
			texts = append(texts, fmt.Sprintf("nothing has come from %s for %s", r.Label(f.Address), quiet.Round(time.Second)))
		}
	}
	return texts
}

// localReport is what the node can tell by itself. It covers the links only if
// it is given the nodes, whose names those take.
func (n *Node) localReport(nodes []status.Node) (status.Report, error) {
	r := status.Report{Addresses: n.Config.Addresses, Name: n.Config.Name, Running: !n.since.IsZero(), Started: n.since, Version: version.String(), Time: n.now(), FailedLogins: n.mailer.FailedLogins(),
		Nodes: nodes, Links: []status.Link{}, Mirrors: []status.Mirror{}, Sources: []status.Source{}, Areas: []status.Area{}}
	facts := status.Facts{ServesHTTP: n.Config.HTTPListen != ""}
	err := n.Store.View(func(tx *store.Tx) error {
		for _, link := range n.Links {
			if nodes != nil {
				l := n.linkStatus(tx, link)
				l.Name = cmp.Or(l.Name, r.NameOf(l.Address))
				r.Links = append(r.Links, l)
				r.Unfinished += toss.Unfinished(tx, link.Address)
			}
		}
		for _, m := range n.Mirrors {
			r.Mirrors = append(r.Mirrors, status.Mirror(m.State(tx)))
		}
		r.Waiting, r.SetAside = intake.CountUnverified(tx)
		for _, s := range n.Sources {
			source := status.Source(s.State(tx))
			r.Sources, r.Waiting = append(r.Sources, source), r.Waiting+source.Waiting
		}
		for _, census := range tx.Counts.ByArea() {
			if network, kind := record.Split(census.Area); n.Areas.Carries(census.Area) {
				r.Areas = append(r.Areas, status.Area{Network: network, Kind: kind,
					Records: census.Served, FormerKey: census.Former, Withdrawn: census.Withdrawn})
			}
		}
		standing := tx.Generation()
		r.Filling, facts.Stale, facts.Orphans = standing.Bootstrapping, standing.Stale, intake.CountOrphans(tx)
		facts.HeldBack = n.heldBack(tx)
		r.Expired = tx.Counts.ExpiredBy(r.Time)
		r.ExpiringSoon = tx.Counts.ExpiredBy(r.Time.Add(status.ExpiryWarning)) - r.Expired
		r.Totals, r.Changes, r.Refusals = tx.Stats.Totals(), recentChanges(tx), tx.Stats.Refusals()
		facts.UnlistedStatements, facts.Mispinned = intake.CountUnlisted(tx), n.mispinned(tx)
		return nil
	})
	if err != nil {
		return r, err
	}
	r.Sets = n.setsStatus()
	if count, first, at := n.Timetable.Next(); count > 0 {
		r.Due = &status.Due{Count: count, First: string(first), At: at}
	}
	bad, err := n.Bad.List()
	r.SetAside += len(bad)
	r.Totals.Dropped += uint64(n.Bad.Expired())
	facts.Stuck, facts.Strays = n.Inbounds.Stuck()
	facts.ForeignDir = n.Config.Spool.Foreign
	facts.ForeignFiles, _ = toss.ForeignUsage(facts.ForeignDir)
	r.Diagnose(facts)
	return r, err
}

func stateOf(session binkp.Status) status.LinkState {
	switch {
	case session.Connected:
		return status.Connected
	case session.LastErrorAt.After(session.LastSession):
		return status.Down
	}
	return status.Idle
}

func (n *Node) linkStatus(tx *store.Tx, link *Link) status.Link {
	session := n.mailer.Status(link.Address)
	s := status.Link{Address: link.Address, Name: link.Name, State: stateOf(session), TLS: session.TLS, Twins: session.Twins,
		LastSession: session.LastSession, LastError: session.LastError, LastErrorAt: session.LastErrorAt,
		BytesSent: session.BytesSent, BytesReceived: session.BytesReceived, Netmail: netmail.QueueOf(tx, link.Address).Len()}
	s.Backlog, s.OldestUnsent = link.Packer.Backlog(tx)
	spooled, err := link.Packer.Spooled()
	if err == nil {
		err = link.PackError()
	}
	if err != nil {
		s.LastError, s.LastErrorAt = fmt.Sprint("cannot pack: ", err), n.now()
	}
	for _, item := range spooled {
		if !pack.HasChanges(item) {
			s.Netmail++
			continue
		}
		s.SpooledFiles, s.SpooledBytes = s.SpooledFiles+1, s.SpooledBytes+item.Size
		if s.OldestUnsent.IsZero() || item.ModTime.Before(s.OldestUnsent) {
			s.OldestUnsent = item.ModTime
		}
	}
	s.LastAgreement, s.Disagreement = link.Reconciler.Outcome(tx)
	return s
}

func (n *Node) mispinned(tx *store.Tx) (networks []fnsl.Network) {
	for _, network := range n.Config.Networks {
		if certified := record.CertifiedKey(tx, network.Name); certified != nil && network.Key != nil && certified.ID() != network.Key.ID() {
			networks = append(networks, network.Name)
		}
	}
	return networks
}

func recentChanges(tx *store.Tx) []store.Event {
	const count = 20
	events := []store.Event{}
	for entry := range tx.Log.Newest() {
		event := store.Event{Time: entry.Stored, Name: string(entry.Name), From: "this node", Detail: record.UID(&entry.Version).String()}
		if from := entry.Change.Trail.From; !from.IsZero() {
			event.From = from.String()
		}
		switch {
		case entry.Form == change.Timed:
			name, _ := entry.Name.Untimed()
			if event.Name, event.Detail = string(name), "due "+timetable.TimeOf(&entry.Version).Format(time.RFC3339); entry.Withdrawn {
				event.Detail = "cancelled"
			}
		case entry.Form == change.Release:
			event.Detail = fmt.Sprint("release ", sets.IDOf(entry.Rank()).Serial)
		case entry.Form == change.Record && entry.Withdrawn:
			continue // its statement tells the story
		case entry.Withdrawn:
			event.Detail = "withdrawn"
		case entry.Form == change.Statement:
			event.Detail = "restored"
		}
		if events = append(events, event); len(events) == count {
			break
		}
	}
	return events
}
