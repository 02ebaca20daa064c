package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// AreaFix returns the client of a link's robot.
func (n *Node) AreaFix(link *Link) *areafix.Client {
	return &areafix.Client{Local: n.router.Table.Local(link.Address), Link: link.Address,
		Password: cmp.Or(link.AreaFixPassword, link.PacketPassword), Store: n.Store, Packer: link.Packer, Now: n.now}
}

func (n *Node) answerTaker(link pkt.Address) func(*pkt.Message) (taken bool, err error) {
	return func(m *pkt.Message) (bool, error) { return n.AreaFix(n.Link(link)).Take(m) }
}

// AskHub sends commands to a link's robot. It waits out another mailer's session.
func (n *Node) AskHub(ctx context.Context, link *Link, commands []string) error {
	for {
		err := n.AreaFix(link).Ask(commands)
		if !errors.Is(err, spool.ErrBusy) {
			n.mailer.Wake(link.Address)
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w; nothing was asked, so try again when that session is over", err)
		case <-time.After(250 * time.Millisecond):
		}
	}
}

// Subscription returns the commands that ask a hub for all the areas that the
// node knows of and that cross the link.
func (n *Node) Subscription(link *Link, rescan areafix.Rescan) ([]string, error) {
	areas, err := store.Read(n.Store, n.knownAreas)
	if err != nil {
		return nil, err
	}
	var sendOnly, accepted []change.Area
	for _, a := range areas {
		if link.Reconciler.Accepts(a) {
			accepted = append(accepted, a)
		} else if link.Packer.Sends(a) {
			sendOnly = append(sendOnly, a)
		}
	}
	if len(sendOnly)+len(accepted) == 0 {
		return nil, fmt.Errorf("there is no area to ask %s for; name each network in a [[network]], and see the areas of the link", link.Address)
	}
	return areafix.Commands(sendOnly, accepted, rescan), nil
}

// knownAreas returns those that hold something, those of the sets that are named,
// and all of each network that is named or held.
func (n *Node) knownAreas(tx *store.Tx) []change.Area {
	areas := tx.Index.Areas()
	for _, set := range n.Config.Sets {
		if !set.IsPattern() {
			areas = append(areas, change.SetArea(release.Name(set.Pattern)))
		}
	}
	var networks []fnsl.Network
	for _, network := range n.Config.Networks {
		networks = append(networks, network.Name)
	}
	for _, a := range areas {
		if network, kind := record.Split(a); kind != 0 {
			networks = append(networks, network)
		}
	}
	for _, network := range networks {
		for _, kind := range fnsl.Kinds() {
			areas = append(areas, record.Area(network, kind))
		}
	}
	slices.Sort(areas)
	return slices.Compact(areas)
}
