package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/version"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// daemonKey is set while all that the node knows of others was a daemon's doing.
const daemonKey = "run by a daemon"

func (n *Node) newRoll(key ed25519.PrivateKey) (*heartbeat.Registry, error) {
	cfg := n.Config
	settings := heartbeat.Settings{Addresses: cfg.Addresses, Name: cfg.Name, Version: version.String(), Every: cfg.ReportEvery, Key: key,
		Accepts: func(a change.Area) bool { return n.Areas.Carries(a) && !n.Areas.Ignores(a) },
		Observe: n.observe, Published: n.published, Meanwhile: n.shownMeanwhile, Correspondents: n.correspondents,
		Pin: func(address pkt.Address, key ed25519.PublicKey) (pinned, matches bool) {
			link := cfg.Link(address)
			pinned = link != nil && !link.Pin.IsZero()
			return pinned, pinned && link.Pin == binkp.FingerprintOf(key)
		}}
	for _, network := range cfg.Networks {
		settings.Expected = append(settings.Expected, network.Mirrors...)
	}
	for _, set := range cfg.Sets {
		settings.Expected = append(settings.Expected, set.Mirrors...)
	}
	for _, link := range cfg.Links {
		settings.Expected = append(settings.Expected, link.Peers...)
	}
	return heartbeat.New(settings, n.Store, n.router, n.now)
}

// published makes up for a store of the first release, which did not note
// them, by where the first change in each area came from.
func (n *Node) published(tx *store.Tx) []change.Area {
	if areas := intake.Published(tx); len(areas) > 0 || len(n.Sources) == 0 || tx.Generation().Bootstrapping {
		return areas
	}
	var areas []change.Area
	for _, a := range tx.Index.Areas() {
		for v := range tx.Index.Versions(a) {
			if n.trust.Carries(a) && tx.Log.Change(v).Trail.From.IsZero() {
				areas = append(areas, a)
			}
			break
		}
	}
	return areas
}

// observe returns what the node's report says of it besides its digests.
func (n *Node) observe(areas []change.Area) (state heartbeat.State, err error) {
	own, err := n.localReport(nil)
	if err != nil {
		return state, err
	}
	state.Problems, state.Notes = own.Problems, own.Notes
	err = n.Store.View(func(tx *store.Tx) error {
		for _, link := range n.Links {
			l := heartbeat.Link{Address: link.Address, Name: link.Name, State: string(stateOf(n.mailer.Status(link.Address))),
				ByHand: n.Config.IsCarriedByHand(link.Link), Peers: n.peersOf(tx, link)}
			for _, a := range areas {
				if !n.Areas.Carries(a) || !link.Sends(a) || a.IsOptional() && !link.TakesSet(a) {
					l.Withholds = append(l.Withholds, a.String())
				}
				if !n.Areas.Carries(a) || !link.Accepts(a) {
					l.Refuses = append(l.Refuses, a.String())
				}
			}
			state.Links = append(state.Links, l)
		}
		return nil
	})
	return state, err
}

func (n *Node) peersOf(tx *store.Tx, link *Link) (peers []heartbeat.Peer) {
	known := link.Neighbour(tx)
	for _, p := range known.Peers {
		peer := heartbeat.Peer{Address: p.Address, Disagreement: p.Disagreement}
		switch {
		case known.VersionOf(p.Address) != neighbour.Older:
			// Only an older node, which sends no reports, is judged by its digests.
		case p.Disagreement != "":
			peer.Digests = heartbeat.Behind
		case n.now().Sub(p.LastAgreement) < heartbeat.Missed*link.ReconcileEvery:
			peer.Digests = heartbeat.InStep
		default:
			peer.Digests = heartbeat.Unknown
		}
		peers = append(peers, peer)
	}
	return peers
}

func (n *Node) correspondents() (all []heartbeat.Recipient) {
	_ = n.Store.View(func(tx *store.Tx) error { // the roll's own use of the store reports an error
		for _, link := range n.Links {
			if n.Config.IsCarriedByHand(link.Link) {
				continue // a report is made when the stick is packed
			}
			ready := sync.OnceValue(func() bool { return n.takesMail(link) })
			for _, peer := range link.Neighbour(tx).ReportRecipients() {
				all = append(all, heartbeat.Recipient{Link: link.Address, Peer: peer, Ready: ready})
			}
		}
		return nil
	})
	return all
}

func (n *Node) takesMail(link *Link) bool {
	const fewLetters = 16
	queued, err := store.Read(n.Store, func(tx *store.Tx) int { return netmail.QueueOf(tx, link.Address).Len() })
	if err != nil || n.mailer.Status(link.Address).Connected {
		return err == nil && queued < fewLetters
	}
	spooled, err := link.Packer.Spooled()
	return err == nil && queued+len(spooled) == 0
}

// reportToOtherMailers sends reports with the mail that a command packs for
// another mailer. A daemon sends its reports by itself.
func (n *Node) reportToOtherMailers(context.Context) error {
	if !n.since.IsZero() {
		return nil
	}
	var errs []error
	for _, link := range n.Links {
		if n.Config.HasOtherMailer(link.Link) && n.takesMail(link) {
			errs = append(errs, n.PiggybackReports(link))
		}
	}
	return errors.Join(errs...)
}

// PiggybackReports queues the reports that go with a link's mail on a stick.
func (n *Node) PiggybackReports(link *Link) error {
	var to []heartbeat.Recipient
	err := n.Store.View(func(tx *store.Tx) error {
		if tx.Log.Head() == 0 {
			return nil
		}
		for _, peer := range link.Neighbour(tx).ReportRecipients() {
			to = append(to, heartbeat.Recipient{Link: link.Address, Peer: peer})
		}
		return nil
	})
	if err != nil || len(to) == 0 {
		return err
	}
	if err := n.Heartbeats.Piggyback(to); err != nil {
		return err
	}
	return link.Packer.PackAppending()
}

// handleReceipt takes the answer to a question, or reports.
func (n *Node) handleReceipt(letter netmail.Message) error {
	if err := n.Receipts.HandleReceipt(letter); err != nil {
		return err
	}
	link := n.Link(letter.Link)
	if slices.Contains(link.Peers, link.Address) {
		letter.From = link.Address // reports are not routed, so no other can have sent them
	}
	if count, err := n.Heartbeats.Handle(letter); count == 0 || err != nil {
		return err
	}
	link.NoteMail()
	if n.since.IsZero() {
		return n.noteDaemon(false)
	}
	return nil
}

// BecomeDaemon says that the node has been running since a time, and will go
// on. Call it before Run.
func (n *Node) BecomeDaemon(started time.Time) error {
	n.since = started
	return n.noteDaemon(true)
}

func (n *Node) noteDaemon(runs bool) error {
	return n.Store.Update(func(tx *store.Tx) error {
		if store.Load[bool](tx, daemonKey) != runs {
			store.Save(tx, daemonKey, runs)
		}
		return nil
	})
}

func (n *Node) runRoll(ctx context.Context) {
	tick := time.NewTicker(n.Heartbeats.Tick())
	defer tick.Stop()
	// A new node often catches up at once, and need not first report that it has not.
	for wait := n.Store.IsBootstrapping(); ; wait = true {
		if wait {
			select {
			case <-ctx.Done():
				return
			case <-tick.C:
			}
		}
		if err := n.Heartbeats.Maintain(); err != nil {
			n.Log.Error("cannot report", "error", err)
		}
	}
}
