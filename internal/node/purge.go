package node

import (
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

// Purge takes the releases that a set no longer keeps out of each link's outbound.
// A link then fetches by reconciliation whatever a later release shared with them.
// One that cannot do so is sent the whole set again.
func (links Links) Purge(set *sets.Set) error {
	var errs []error
	for _, link := range links {
		purged, err := link.Packer.Purge(set)
		if err != nil {
			errs = append(errs, fmt.Errorf(`the mail that waits for %s may still hold a dropped release: %w; `+
				`"fnsrelay drop %s" tries again`, link.Address, err, set.Name))
		}
		if !purged {
			continue
		}
		if !link.canReconcileLive() {
			set.Sender(link.Address).ResendAll()
		}
		link.Wake()
	}
	errs = append(errs, set.Flush())
	return errors.Join(errs...)
}
