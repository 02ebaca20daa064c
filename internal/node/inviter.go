package node

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// An Inviter issues tokens, admits the machines that show them, and retires those.
// It changes only the registry's file. A node that is made afterwards from
// [config.Config.WithInvited] has the links.
type Inviter struct {
	config     *config.Config
	mailer     *binkp.Mailer
	heartbeats *heartbeat.Reporter
	log        *slog.Logger
	now        func() time.Time

	mu sync.Mutex // held from loading the registry to saving it
}

func newInviter(n *Node) *Inviter {
	return &Inviter{config: n.Config, mailer: n.mailer, heartbeats: n.Heartbeats, log: n.Log, now: n.now}
}

// An Invitation is the outcome of [Inviter.Invite].
type Invitation struct {
	Token   invite.Token
	Address pkt.Address
	Expires time.Time
	// Replaces is set if a machine of that name is linked, until the token is used.
	Replaces bool
	// HostIsGuess is set if the token has only the machine's name for its host.
	HostIsGuess bool
}

// InviteRequest says whom to invite.
type InviteRequest struct {
	Name     string
	Address  pkt.Address // if zero, the one that the name had before, or else a free one
	Host     string      // where the new node is to call; if empty, the config decides
	Lifetime time.Duration
}

// Invite issues a token.
func (i *Inviter) Invite(request InviteRequest) (Invitation, error) {
	if i.config.Identity == nil {
		return Invitation{}, fmt.Errorf(`this node has no key for the token to pin; `+
			`make one with "openssl genpkey -algorithm ed25519 -out %s", and reload`, i.config.InState(config.DefaultNodeKey))
	}
	if i.config.BinkpListen == "" {
		return Invitation{}, fmt.Errorf(`this node does not listen, so no machine could call it; `+
			`add listen = ":%s" under [binkp] in %s, and reload`, config.BinkpPort, i.config.Path)
	}
	host, isGuess, err := i.config.CalledAt(request.Host)
	if err != nil {
		return Invitation{}, err
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	registry, err := invite.Load(i.config.InvitedPath())
	if err != nil {
		return Invitation{}, err
	}
	invitee, err := i.enter(registry, request)
	if err != nil {
		return Invitation{}, err
	}
	expires := i.now().Add(request.Lifetime)
	token := invite.Token{Host: host, Pin: i.config.Identity.Fingerprint(), Secret: invitee.Issue(expires)}
	if err := registry.Save(i.config.InvitedPath()); err != nil {
		return Invitation{}, err
	}
	i.log.Info("invited a node", "name", invitee.Name, "address", invitee.Address, "expires", expires)
	return Invitation{
		Token:       token,
		Address:     invitee.Address,
		Expires:     expires,
		Replaces:    invitee.IsLinked(),
		HostIsGuess: isGuess,
	}, nil
}

// enter returns the registry's entry for the request, which it adds if need be.
func (i *Inviter) enter(registry *invite.Registry, request InviteRequest) (*invite.Invitee, error) {
	invitee := registry.Named(request.Name)
	if invitee != nil {
		if !request.Address.IsZero() && request.Address != invitee.Address {
			return nil, fmt.Errorf("%s has the address %s; leave --address out, or choose another name", invitee.Name, invitee.Address)
		}
		if link := i.config.WrittenLink(invitee.Address); link != nil && link.HasLogin() {
			return nil, fmt.Errorf("%s has the address %s, whose [[link]] in %s has a login of its own; "+
				"remove its pin and password, and reload", invitee.Name, invitee.Address, i.config.Path)
		}
		return invitee, nil
	}
	nodes, err := i.heartbeats.Nodes()
	if err != nil {
		return nil, err
	}
	address, err := i.chooseAddress(registry, nodes, request)
	if err != nil {
		return nil, err
	}
	invitee = &invite.Invitee{Name: request.Name, Address: address}
	registry.Invitees = append(registry.Invitees, invitee)
	return invitee, nil
}

// chooseAddress returns the address for a name that the registry lacks.
func (i *Inviter) chooseAddress(registry *invite.Registry, nodes []heartbeat.Node, request InviteRequest) (pkt.Address, error) {
	hasName := func(n heartbeat.Node) bool { return n.Name == request.Name }
	if index := slices.IndexFunc(nodes, hasName); index >= 0 {
		return request.Address, i.checkReinvitation(registry, nodes[index], request.Address)
	}
	inUse := i.addressesInUse(nodes)
	if request.Address.IsZero() {
		// A listed mirror may not exist yet, so its address is given out only on request.
		return registry.FreeAddress(i.config.Addresses[0], slices.Concat(inUse, i.config.AllListedMirrors()))
	}
	if registry.At(request.Address) != nil || slices.Contains(inUse, request.Address) {
		return pkt.Address{}, fmt.Errorf("%s belongs to another node; leave --address out to get a free one", request.Address)
	}
	return request.Address, nil
}

// checkReinvitation decides whether a node that is known only from its reports may be
// invited, as it must be once the registry is lost. The operator has to give its
// address, since the name alone may have been chosen for a new machine by mistake.
func (i *Inviter) checkReinvitation(registry *invite.Registry, known heartbeat.Node, requested pkt.Address) error {
	taken := fmt.Sprintf("%s is the name of %s, which this node has no invitation for; choose another name", known.Name, known.Address)
	if registry.At(known.Address) != nil || slices.Contains(i.configuredAddresses(), known.Address) {
		return errors.New(taken)
	}
	if requested != known.Address {
		return fmt.Errorf("%s, or add --address %s to link that same node", taken, known.Address)
	}
	return nil
}

// configuredAddresses returns the addresses of this node and of its links.
func (i *Inviter) configuredAddresses() []pkt.Address {
	addresses := slices.Clone(i.config.Addresses)
	for _, link := range i.config.Links {
		addresses = append(addresses, link.Address)
		addresses = append(addresses, link.Peers...)
	}
	return addresses
}

// addressesInUse returns the configured addresses, and those of every node that has reported.
func (i *Inviter) addressesInUse(nodes []heartbeat.Node) []pkt.Address {
	inUse := i.configuredAddresses()
	for _, node := range nodes {
		if node.Report != nil {
			inUse = append(inUse, node.Report.Addresses...)
		}
	}
	return inUse
}

// Retire voids the token of an invited node and removes its link. It returns the
// entry as it was before. Retiring a node twice is harmless.
func (i *Inviter) Retire(name string) (before invite.Invitee, err error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	registry, err := invite.Load(i.config.InvitedPath())
	if err != nil {
		return before, err
	}
	invitee := registry.Named(name)
	if invitee == nil {
		return before, errNotInvited(name, registry)
	}
	before = *invitee
	invitee.Retire(i.now())
	if err := registry.Save(i.config.InvitedPath()); err != nil {
		return before, err
	}
	i.log.Info("retired a node", "name", name, "address", invitee.Address)
	return before, nil
}

func errNotInvited(name string, registry *invite.Registry) error {
	var names []string
	for _, invitee := range registry.Invitees {
		if invitee.Token != nil {
			names = append(names, invitee.Name)
		}
	}
	message := fmt.Sprintf("this node has not invited %q", name)
	if len(names) > 0 {
		message += ", only " + strings.Join(names, ", ")
	}
	return errors.New(message + "; retire a node where it was invited, or take its [[link]] out of the config")
}
