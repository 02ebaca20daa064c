package node

import (
	"context"
	"fmt"
	"hash/crc32"
	"log/slog"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Bootstrap ends a store's bootstrapping. A store that is new, or stale after a
// wipe or a restore, is bootstrapping until there is evidence that it has caught
// up. Bootstrap gathers that evidence, and neighbour.HasCaughtUp weighs it.
type Bootstrap struct {
	store   *store.Store
	links   Links
	sources []*source.Source
	mirrors []*mirror.Mirror
	reports *heartbeat.Registry
	log     *slog.Logger
	now     func() time.Time
	started time.Time
}

// Review ends the bootstrapping if the node has caught up. It is for commands,
// so it does not wait to see whether more mail comes.
func (b *Bootstrap) Review() error {
	return b.endIf(func(tx *store.Tx) bool {
		local := b.local(tx)
		local.InCommand = true
		return b.hasCaughtUp(tx, local)
	})
}

// Skip ends the bootstrapping whatever the evidence, because the operator says so.
func (b *Bootstrap) Skip() error {
	// A generation marker that was read only afterwards would make the store stale again.
	b.checkMirrors()
	return b.end()
}

func (b *Bootstrap) run(ctx context.Context) {
	hasCaughtUp := func(tx *store.Tx) bool { return b.hasCaughtUp(tx, b.local(tx)) }
	step := func() (bool, error) { return false, b.endIf(hasCaughtUp) }
	task.NewLoop(b.log, b.store).Run(ctx, task.Steps{Step: step})
}

func (b *Bootstrap) hasCaughtUp(tx *store.Tx, local neighbour.Local) bool {
	local.OthersAreEmpty = local.Empty && b.reports.AllAreEmpty()
	return neighbour.HasCaughtUp(local, b.neighbours(tx))
}

func (b *Bootstrap) runOnce(context.Context) error {
	b.checkMirrors()
	return b.Review()
}

// checkMirrors reads each mirror's generation marker, which may show that the
// store is stale. A mirror that fails here reports it when it is next written.
func (b *Bootstrap) checkMirrors() {
	for _, m := range b.mirrors {
		_ = m.CheckGeneration()
	}
}

func (b *Bootstrap) endIf(hasCaughtUp func(*store.Tx) bool) error {
	if !b.store.IsBootstrapping() {
		return nil
	}
	caughtUp, err := store.Read(b.store, hasCaughtUp)
	if err != nil || !caughtUp {
		return err
	}
	return b.end()
}

func (b *Bootstrap) end() error {
	var wasBootstrapping bool
	err := b.store.Update(func(tx *store.Tx) error {
		wasBootstrapping = tx.Generation().Bootstrapping
		if wasBootstrapping {
			tx.MarkCaughtUp()
		}
		return nil
	})
	if wasBootstrapping && err == nil {
		b.log.Info("caught up")
	}
	// A neighbour that is bootstrapping too may be waiting to hear of it.
	b.links.WakeAll()
	return err
}

func (b *Bootstrap) local(tx *store.Tx) neighbour.Local {
	generation := tx.Generation()
	unverified, _ := intake.CountUnverified(tx)
	now := b.now()
	local := neighbour.Local{
		Now:               now,
		Uptime:            now.Sub(b.started),
		Empty:             tx.Log.Head() == 0,
		Stale:             generation.Stale,
		ChangedSinceStale: tx.Log.Head() > generation.Mark,
		HasUnverified:     unverified > 0,
		HasPublished:      len(intake.Published(tx)) > 0,
		HasSources:        len(b.sources) > 0,
	}
	for _, s := range b.sources {
		if s.IsRead(tx) {
			continue
		}
		local.HasUnreadSource = true
		if s.IsRunning() {
			local.IsReadingSource = true
		}
	}
	return local
}

func (b *Bootstrap) neighbours(tx *store.Tx) []neighbour.Neighbour {
	var all []neighbour.Neighbour
	for _, link := range b.links {
		n := link.neighbourWithoutReports(tx)
		if n.IsJudgedByMail() {
			n.Delivery = link.delivery(tx)
		}
		all = append(all, n)
	}
	return all
}

// isAlone reports whether the node is bootstrapping and only one link can have
// more for it. It may be called in a write transaction.
func (b *Bootstrap) isAlone(tx *store.Tx, link pkt.Address) bool {
	if !tx.Generation().Bootstrapping {
		return false
	}
	var all []neighbour.Neighbour
	for _, l := range b.links {
		all = append(all, l.neighbourWithoutReports(tx))
	}
	return neighbour.IsAlone(b.local(tx), all, link)
}

// advertiser is the reconcile.Advertiser of a node.
type advertiser struct {
	config    *config.Config
	bootstrap *Bootstrap
	intake    *intake.Intake
	sets      *sets.Registry
}

func (a *advertiser) Advertisement(tx *store.Tx, address pkt.Address) neighbour.Advertisement {
	link := a.config.Link(address)
	return neighbour.Advertisement{
		Bootstrapping: tx.Generation().Bootstrapping,
		Alone:         a.bootstrap.isAlone(tx, address),
		SendsNothing:  link.SendsNothing(),
		Seeding:       a.sets.Seeding(),
		Takes:         append(a.config.SetsTakenFrom(link), change.TimedTags),
		TreeFormat:    neighbour.LatestTreeFormat,
		ChoosesFeed:   a.hasSeveralFeeds(),
	}
}

func (a *advertiser) hasSeveralFeeds() bool {
	feeds := 0
	for i := range a.config.Links {
		if !a.config.Links[i].AcceptsNothing() {
			feeds++
		}
	}
	return feeds > 1
}

// Trust changes with the keys and with the areas accepted, either of which
// makes rejected repairs worth another try.
func (a *advertiser) Trust(tx *store.Tx, address pkt.Address) string {
	accepted := fmt.Append(nil, a.config.Link(address).AcceptAreas, a.sets.Rules)
	return fmt.Sprintf("%s%08x", a.intake.Trust(tx), crc32.ChecksumIEEE(accepted))
}
