package sets

import "github.com/fnsrelay/fnsrelay/route"

// A hub forwards a release while it is still arriving. It starts once all the pages
// are here and have passed the survey, and sends each chunk once that is on disk and
// has been checked against them. The order is that of any transfer, so the link sees
// no difference. The transfer ends only when the release is whole here.

// startForwarding starts a transfer of the latest release that can be forwarded, if
// there is one.
func (s Sender) startForwarding(l *linkState, needs func(route.Trail) bool) {
	if l.isSeeding {
		return
	}
	now := s.state.now()
	r := s.state.Releases.unfinished(now).first(func(r *knownRelease) bool {
		return r.survey.hasAllPages() && r.Due(now) && s.maySend(r)
	})
	if r != nil && r.ID.Compare(l.Has) > 0 && needs(r.Trail) {
		s.startTransfer(l, r)
	}
}

// canForward reports whether the link's transfer is of a release that is still
// arriving. That may never end, so a release that is whole takes its place.
func (s Sender) canForward(l *linkState) bool {
	t := l.Transfer
	r := s.state.Releases.unfinished(s.state.now()).find(t.Release)
	return r != nil && s.maySend(r) && s.hasBaseOf(t) && !t.PagesOnly && s.releaseAfter(l.Has) == nil
}

// unlessWaiting returns a transfer that is being forwarded, or nil if nothing more
// of it can be sent yet.
func (s Sender) unlessWaiting(t *transferState) *transferState {
	r := s.state.Releases.find(t.Release)
	if !r.survey.hasAllPages() || s.history.arrived < t.resumesAt {
		return nil
	}
	return t
}

// waitForMore pauses the transfer until further objects have arrived.
func (t *Transfer) waitForMore() {
	st := t.sender.state
	st.mu.Lock()
	defer st.mu.Unlock()
	t.saved.resumesAt = t.arrived + 1
}
