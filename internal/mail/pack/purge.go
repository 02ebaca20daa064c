package pack

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Purge takes the objects of the releases that a set no longer keeps out of the
// files that wait for the link, and reports whether there were any. If so, the link
// may come to lack objects that a later release shares with those.
func (p *Packer) Purge(set *sets.Set) (purged bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	spooled, err := p.Spooled()
	if err != nil {
		return false, err
	}
	filter := droppedFilter{
		area:  change.SetArea(set.Name).String(),
		kept:  set.Status().Releases,
		split: map[wire.Hash]bool{},
	}
	for _, item := range spooled {
		if !HasChanges(item) {
			continue
		}
		rewritten, err := p.rewriteWithout(item, filter.matches)
		purged = purged || rewritten
		if err != nil {
			return purged, err
		}
	}
	return purged, nil
}

// rewriteWithout replaces a spooled file with one that lacks the unwanted messages,
// if it has any. A crash halfway leaves both files.
func (p *Packer) rewriteWithout(item spool.Item, isUnwanted func(*pkt.Message) bool) (rewritten bool, err error) {
	ps := p.newPass()
	defer ps.release()
	ps.hasChanges = true
	ps.urgent = item.Flavour == spool.Crash
	hasUnwanted := false
	err = p.readSpooled(item, func(m *pkt.Message) error {
		if isUnwanted(m) {
			hasUnwanted = true
			return nil
		}
		return ps.add(m)
	})
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil // The mailer has sent it meanwhile.
	}
	if err != nil || !hasUnwanted {
		return false, err
	}
	if err := p.spool(ps); err != nil {
		return false, err
	}
	return true, p.outbound.Done(p.settings.Address, item)
}

// droppedFilter recognises the object batches of the releases that a set no longer keeps.
type droppedFilter struct {
	area  string
	kept  []sets.Info
	split map[wire.Hash]bool // the verdict on each batch whose first part has been seen
}

// matches must be given the messages in order, since only the first part of a split
// batch names its release.
func (f droppedFilter) matches(m *pkt.Message) bool {
	if area, _ := m.Area(); area != f.area {
		return false
	}
	payload, err := wire.Decode(m)
	if err != nil || payload.Topic != wire.ObjectBatch {
		return false
	}
	if payload.Part.Index > 1 {
		return f.split[payload.Part.Hash]
	}
	isKept := slices.ContainsFunc(f.kept, func(r sets.Info) bool { return bytes.HasPrefix(payload.Body, r.Text) })
	f.split[payload.Part.Hash] = !isKept
	return !isKept
}
