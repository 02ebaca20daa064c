package sets

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Stalled returns the latest release and the link that it came from, if it is
// unfinished and nothing has arrived for the duration quiet.
func (h *History) Stalled(quiet time.Duration) (id release.ID, from pkt.Address, isStalled bool) {
	latest := h.state.unfinished().latest()
	if latest == nil || !latest.trusted || !h.IsQuietFor(quiet) {
		return release.ID{}, pkt.Address{}, false
	}
	return latest.ID, latest.Trail.From, true
}
