package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// busyPollInterval is how often a request is tried during another mailer's session.
const busyPollInterval = 250 * time.Millisecond

// AreaFix talks to the robot that manages a node's subscriptions at a hub.
type AreaFix struct {
	*areafix.Client
	link  *Link
	areas *Areas
}

func newAreaFix(link *Link, local pkt.Address, areas *Areas) *AreaFix {
	client := &areafix.Client{
		Local:    local,
		Link:     link.Address,
		Password: cmp.Or(link.AreaFixPassword, link.PacketPassword),
		Store:    link.store,
		Packer:   link.Packer,
		Now:      link.now,
	}
	return &AreaFix{Client: client, link: link, areas: areas}
}

// Submit sends commands to the robot. If another mailer is in session with the
// hub, it waits for that session to end.
func (f *AreaFix) Submit(ctx context.Context, commands []string) error {
	for {
		err := f.Ask(commands)
		if !errors.Is(err, spool.ErrBusy) {
			f.link.mailer.ExpectAnswer(f.link.Address)
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w; nothing was asked, so try again when that session is over", err)
		case <-time.After(busyPollInterval):
		}
	}
}

// CallError returns why the last call to the hub failed, or "" if it did not.
func (f *AreaFix) CallError() string {
	session := f.link.mailer.Status(f.link.Address)
	if session.Connected || !session.LastErrorAt.After(session.LastSession) {
		return ""
	}
	return session.LastError
}

// Subscription returns the commands that ask the hub for all the areas that the
// node knows of and that cross the link.
func (f *AreaFix) Subscription(rescan areafix.Rescan) ([]string, error) {
	known, err := store.Read(f.Store, f.areas.known)
	if err != nil {
		return nil, err
	}
	var sendOnly, accepted []change.Area
	for _, a := range known {
		if f.areas.Carries(a) && f.link.Accepts(a) {
			accepted = append(accepted, a)
		} else if f.link.Packer.Sends(a) {
			sendOnly = append(sendOnly, a)
		}
	}
	if len(sendOnly)+len(accepted) == 0 {
		return nil, fmt.Errorf("there is no area to ask %s for; "+
			"name each network in a [[network]], and see the areas of the link", f.link.Address)
	}
	return areafix.Commands(sendOnly, accepted, rescan), nil
}
