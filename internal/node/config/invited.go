package config

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// InvitedPath returns the file that lists the nodes that this one has invited. It is
// in the state directory, since the daemon may be unable to write the config.
func (c *Config) InvitedPath() string { return c.InState(invite.FileName) }

// WithInvited returns a copy of c with the links of the nodes that have joined by
// now. It does not read the config file again, where an edit may be half done.
func (c *Config) WithInvited() (*Config, error) {
	updated := *c
	return &updated, updated.loadInvited()
}

// readInvited must run after all that counts or checks the [[link]] tables.
func (c *Config) readInvited(root *table) {
	c.writtenLinks = c.Links
	err := c.loadInvited()
	switch {
	case err == nil:
	case len(root.faults) > 0:
		// A fault of the state directory or the node key may well have the same cause.
	case errors.Is(err, fs.ErrPermission):
		root.refuse("state_dir", "%s may not be read; %s", c.InvitedPath(), accessHint)
	default:
		root.refuse("state_dir", "%v", err)
	}
}

// loadInvited sets Links to the [[link]] tables, followed by the invited nodes. A
// table with the address of an invited node takes the place of the default
// settings. If it has no login of its own, it gets the pin from the invitation.
func (c *Config) loadInvited() error {
	registry, err := invite.Load(c.InvitedPath())
	if err != nil {
		return err
	}
	c.Revoked = registry.Revoked()
	c.Links = slices.Clone(c.writtenLinks)
	for _, invitee := range registry.Invitees {
		if !invitee.IsLinked() || slices.Contains(c.Addresses, invitee.Address) {
			continue
		}
		if c.Link(invitee.Address) == nil {
			c.Links = append(c.Links, defaultLink(invitee))
		}
		link := c.Link(invitee.Address)
		if !link.HasLogin() {
			link.Name = cmp.Or(link.Name, invitee.Name)
			link.Pin = invitee.Pin
		}
	}
	return nil
}

// defaultLink returns the link that a table with nothing but the address would give.
func defaultLink(invitee *invite.Invitee) Link {
	table := new(reader).newTable(top, map[string]any{"address": invitee.Address.String()})
	return new(Config).readLink(table)
}

// HasInvitedLinks reports whether any link would stop working without the list of invited nodes.
func (c *Config) HasInvitedLinks() bool {
	return slices.ContainsFunc(c.Links, func(link Link) bool {
		written := c.WrittenLink(link.Address)
		return written == nil || written.Pin != link.Pin
	})
}

// InviterPin returns the key of the node that invited this one, or zero.
func (c *Config) InviterPin() binkp.Fingerprint {
	for _, link := range c.Links {
		if link.IsInviter {
			return link.Pin
		}
	}
	return binkp.Fingerprint{}
}

// WrittenLink returns a link as its [[link]] table gives it, or nil if it has no table.
func (c *Config) WrittenLink(address pkt.Address) *Link {
	return (&Config{Links: c.writtenLinks}).Link(address)
}
