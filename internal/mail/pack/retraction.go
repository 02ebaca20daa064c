package pack

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/spool"
)

// packRetractions sends the text of a rollback, a cancellation or a withdrawal in
// an urgent file, so that the link does not first show the release that it retracts.
// Unlike the priority lane it also serves a link that is down, and a small backlog.
func (p *Packer) packRetractions(spooled []spool.Item) error {
	if !p.mayQueueUrgent(spooled) {
		return nil
	}
	hasMailAhead := slices.ContainsFunc(spooled, HasChanges) || p.receiverMayBeBusy()
	for _, set := range p.sets() {
		r, trail := p.sender(set).TakeRetraction()
		if r == nil || !hasMailAhead || !p.needs(trail) {
			continue
		}
		ps := p.newPass()
		ps.urgent = true
		ps.hasChanges = true
		seenBy, path, _ := p.table.Forward(trail, p.settings.Address)
		err := ps.composer.ObjectBatch(change.SetName(r.Set), r.Text, nil, seenBy, path, ps.add)
		if err == nil {
			err = p.spool(ps)
		}
		ps.release()
		if err != nil {
			return err
		}
	}
	return nil
}
