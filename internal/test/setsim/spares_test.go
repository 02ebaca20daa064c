package setsim

import (
	"context"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
)

// prepareSpares checks that work on the spare trees leaves the shown one as it is,
// although they share its files.
func (h *host) prepareSpares() {
	if !h.keepsSpares {
		return
	}
	h.set().PrepareSpares(context.Background())
	if shown, err := checkout.Mirror(h.mirror()).Shown(); err == nil && shown.HasFiles() {
		h.checkMirror(h.made[shown.Release])
	}
}

// checkTrees checks that a linked mirror has only the tree that it shows, and spares
// that take no room for files. A mirror in place has no trees.
func (h *host) checkTrees() {
	entries, err := filepath.Glob(filepath.Join(h.disk.trees, "[0-9]*"))
	h.check(err)
	least, most := 1, 1
	switch {
	case h.config.Sets[0].InPlace:
		least, most = 0, 0
	case h.keepsSpares:
		most = 5 // Each of two spares has a link beside it, which is ready for the switch.
	}
	if len(entries) < least || len(entries) > most {
		h.t.Fatalf("%s has more than the tree that it shows: %v", h, entries)
	}
	if len(entries) < 2 {
		return
	}
	if stored, shown := bytesIn(h.disk.trees), bytesIn(h.mirror()+"/"); stored > shown {
		h.t.Fatalf("%s has %d bytes in its trees, and shows %d: %v", h, stored, shown, entries)
	}
}
