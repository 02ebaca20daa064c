package node

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/view/catalog"
)

// Browse calls read with a catalog of the node as it is now. The catalog is
// valid only until read returns.
func (n *Node) Browse(read func(*catalog.Catalog) error) error {
	c := &catalog.Catalog{
		Now:     n.now(),
		Carries: n.Areas.Carries,
		Sources: n.Sources,
		Sets:    n.Sets,
		Server:  n.Config.HTTPListen,
		Inbound: n.Inbounds.Stuck,
	}
	for i, m := range n.Mirrors {
		settings := mirrorSettings(&n.Config.Mirrors[i], n.trust)
		c.Mirrors = append(c.Mirrors, catalog.Mirror{Mirror: m, Takes: settings.Takes})
	}
	for _, link := range n.Links {
		c.Links = append(c.Links, catalog.Link{Address: link.Address, Packer: link.Packer})
	}
	return n.Store.View(func(tx *store.Tx) error {
		c.Tx = tx
		return read(c)
	})
}
