package control

import (
	"context"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Relinker is a Host whose links follow the list of invited nodes while it runs.
type Relinker interface {
	// Relink returns once the links are those of that list.
	Relink(context.Context) error
}

// Invitation is a token and what it is for.
type Invitation struct {
	node.Invitation
	// DaemonRuns is false if nothing would answer the new node yet.
	DaemonRuns bool
}

func (h *peerHandlers) invite(_ context.Context, request node.InviteRequest) (Invitation, error) {
	n, release := h.useNode()
	defer release()
	invitation, err := n.Inviter.Invite(request)
	_, isDaemon := h.host.(Relinker)
	return Invitation{Invitation: invitation, DaemonRuns: isDaemon}, err
}

// Invite issues a token by which one machine can join the node.
func (c *Client) Invite(request node.InviteRequest) (Invitation, error) {
	return routeInvite.call(c, request)
}

type retireRequest struct {
	Name string
}

// Retirement says what was undone of an invitation.
type Retirement struct {
	Name        string      `json:"name"`
	Address     pkt.Address `json:"address"`
	LinkRemoved bool        `json:"link_removed"`
	TokenVoided bool        `json:"token_voided"`
	// InConfig is set if the config file still names the address.
	InConfig bool `json:"in_config"`
}

func (h *peerHandlers) retire(ctx context.Context, request retireRequest) (Retirement, error) {
	n, release := h.useNode()
	invitee, err := n.Inviter.Retire(request.Name)
	cfg := n.Config
	release()
	if err != nil {
		return Retirement{}, err
	}
	if host, isDaemon := h.host.(Relinker); isDaemon {
		if err := host.Relink(ctx); err != nil {
			return Retirement{}, err
		}
	}
	// The node is forgotten only now that it can send no further report.
	if err := h.forgetWholly(ctx, invitee.Address); err != nil {
		return Retirement{}, err
	}
	return Retirement{
		Name:        invitee.Name,
		Address:     invitee.Address,
		LinkRemoved: invitee.IsLinked(),
		TokenVoided: invitee.Token != nil && !invitee.Token.Used,
		InConfig:    cfg.WrittenLink(invitee.Address) != nil || slices.Contains(cfg.AllListedMirrors(), invitee.Address),
	}, nil
}

// forgetWholly forgets a node even if it has reported under two keys, in which case
// the first call only accepts the second key.
func (h *peerHandlers) forgetWholly(ctx context.Context, address pkt.Address) error {
	rekeyed, err := h.forget(ctx, forgetRequest{address})
	if rekeyed && err == nil {
		_, err = h.forget(ctx, forgetRequest{address})
	}
	return err
}

// Retire removes the link to an invited node, and voids its token.
func (c *Client) Retire(name string) (Retirement, error) {
	return routeRetire.call(c, retireRequest{name})
}
