package sets

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/route"
)

// This file has what a Sender does when a later release supersedes one that is
// on its way to the link.

// isRetracted reports whether the publisher no longer wants a release to be shown
// anywhere: it has been cancelled or rolled back, or the set has been withdrawn.
func (s Sender) isRetracted(r *knownRelease) bool {
	releases := s.state.Releases
	withdrawsNow := func(later *knownRelease) bool { return later.Withdraws() && later.Due(s.state.now()) }
	return releases.isCancelled(r) || releases.isUndone(r) || slices.ContainsFunc(releases.laterThan(r), withdrawsNow)
}

// TakeRetraction returns the latest release if it retracts the one before, and
// otherwise nil. Its text is to overtake the mail that waits for the link, which
// may hold all of the retracted release. Each release is returned once.
func (s Sender) TakeRetraction() (*release.Signed, route.Trail) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	releases := s.state.Releases
	if len(releases) < 2 {
		return nil, route.Trail{}
	}
	latest, previous := releases[0], releases[1]
	l := s.linkState()
	if l.retraction == latest.ID || s.isTooNew(latest) || !previous.trusted || !s.isRetracted(previous) {
		return nil, route.Trail{}
	}
	l.retraction = latest.ID
	return latest.Signed, latest.Trail
}

// shortcut is a transfer of the current release, which could take the place of the
// transfer of an older one.
type shortcut struct {
	replaces *transferState
	sent     int            // of replaces
	left     *objects.Delta // of replaces
	transfer *transferState
	delta    *objects.Delta // of transfer
}

// takeShortcut gives up the link's transfer if the current release needs fewer
// bytes than are left of it. The caller does not hold state.mu, since that is
// worked out from the trees on disk.
func (s Sender) takeShortcut() {
	found := read(s.state, s.findShortcut)
	if found == nil {
		return
	}
	// A tree that cannot be read fails its transfer, which reports that.
	left, leftErr := found.left.BytesFrom(found.sent)
	needed, neededErr := found.delta.BytesFrom(0)
	if leftErr != nil || neededErr != nil || needed >= left {
		return
	}
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	if l := s.linkState(); l.Transfer == found.replaces {
		l.Transfer = found.transfer
		l.Transfer.offer = found.replaces.offer
		s.state.dirty = true
	}
}

// findShortcut returns a shortcut that has not been weighed yet, or nil. Once is
// enough, because what is left of a transfer only shrinks.
func (s Sender) findShortcut() *shortcut {
	t := s.linkState().Transfer
	current := s.state.Releases.current(s.state.now())
	if t == nil || current == nil || !current.trusted || s.isTooNew(current) || !s.canSend(t) {
		return nil
	}
	if current.ID.Compare(t.Release) <= 0 || t.weighedAgainst == current.ID {
		return nil
	}
	t.weighedAgainst = current.ID
	next := &transferState{Release: current.ID, Base: t.Base, IsResend: t.IsResend}
	found := &shortcut{replaces: t, sent: t.Sent, left: s.deltaOf(t), transfer: next, delta: s.deltaOf(next)}
	if found.left == nil || found.delta == nil {
		return nil // One of the two is a withdrawal.
	}
	return found
}
