package setsim

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// mirrorState returns what the mirror shows, whichever kind it is at the moment.
// isSettled is false if a full disk has stopped an update in place half-way.
func (h *host) mirrorState() (shown checkout.Tree, isSettled bool) {
	mirror := checkout.Mirror(h.mirror())
	state, err := (&checkout.InPlace{Mirror: mirror}).State()
	h.check(err)
	return state.Shown, !state.Unfinished || !mirror.IsInPlace()
}

// compareMirror says how the mirror differs from a release's files. After a
// withdrawal, a mirror in place is an empty directory.
func (h *host) compareMirror(files settest.Files) error {
	if files == nil && checkout.Mirror(h.mirror()).IsInPlace() {
		files = settest.Files{}
	}
	return files.Compare(h.mirror())
}

// switchKind restarts a host with the other kind of mirror.
func (w *world) switchKind() {
	h := w.anyHost()
	rule := &h.config.Sets[0].Rule
	rule.InPlace = !rule.InPlace
	h.logf("%s sets in_place = %t", h, rule.InPlace)
	h.restart(false)
}
