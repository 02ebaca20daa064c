package reconcile

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// tooOldFor returns why the peer cannot have the latest release of the set in an
// area, given what it advertises, or "". Resending cannot repair that.
func (p *peer) tooOldFor(a change.Area, theirs *neighbour.Advertisement) string {
	set := p.setIn(a)
	if set == nil || theirs.ReadsFormat2() || !set.NeedsFormat2() {
		return ""
	}
	return fmt.Sprintf("%s; upgrade fnsrelay on %s", needsFormat2(set.Name), p.address)
}

func needsFormat2(set release.Name) string {
	return fmt.Sprintf("the latest release of %s needs tree format 2, for its links, modes, names or sizes", set)
}

// disagreementWith says what is wrong between this node and the peer, if anything.
// That the peer is too old for a release is known without waiting for a round.
func (p *peer) disagreementWith(state *savedState) string {
	theirs := state.Advertisement
	if theirs != nil && !theirs.ReadsFormat2() && p.Sets != nil {
		for _, set := range p.Sets.All() {
			a := change.SetArea(set.Name)
			if reason := p.tooOldFor(a, theirs); reason != "" && p.Packer.Sends(a) && theirs.TakesArea(a) {
				return reason
			}
		}
	}
	return state.disagreement()
}

// withheldRelease says why a release does not go to a link whose version is not
// known, such as a stick that has never come back, or returns "".
func (r *Reconciler) withheldRelease() string {
	if r.Sets == nil {
		return ""
	}
	for _, set := range r.Sets.All() {
		if r.Packer.WithholdsLatest(set.Name) {
			return needsFormat2(set.Name) + ", and the link has not said that it reads that; " +
				"upgrade fnsrelay there, and let its mail come back once"
		}
	}
	return ""
}
