package heartbeat

import "slices"

// maxNodes is how many nodes a roll holds, besides those that the config names.
const maxNodes = 1000

// weight is what a report costs to keep and to judge. Each published area is
// followed along every link, and held against every node.
type weight struct{ bytes, addresses, published int }

var (
	// allowance always fits, so that a flood silences no ordinary mirror.
	allowance = weight{bytes: 8 << 10, addresses: 8}
	// spare is shared by all the reports that weigh more. Published areas have no
	// allowance, so for those each link has a spare of its own.
	spare = weight{bytes: 16 << 20, addresses: 8192, published: maxAreas}
)

// excess returns what a report takes of the spare room.
func (h *heard) excess() (w weight) {
	if h == nil {
		return w
	}
	w.bytes, w.addresses = len(h.Sealed), len(h.report.Addresses)
	for _, link := range h.report.Links {
		w.addresses += 1 + len(link.Peers)
	}
	w.published = len(h.report.published)
	return weight{max(0, w.bytes-allowance.bytes), max(0, w.addresses-allowance.addresses), max(0, w.published-allowance.published)}
}

func (r *Registry) hasRoom(h, replaced *heard) bool {
	address := h.report.address()
	if slices.Contains(r.Expected, address) {
		return true
	}
	if len(r.members) >= maxNodes && r.members[address] == nil {
		return false
	}
	wanted, freed := h.excess(), replaced.excess()
	if replaced != nil && replaced.Link != h.Link {
		freed.published = 0 // that room is the other link's
	}
	if wanted == freed {
		return true
	}
	var used weight
	for _, m := range r.members {
		for _, held := range []*heard{m.Latest, m.Rival} {
			w := held.excess()
			if held != nil && held.Link != h.Link {
				w.published = 0
			}
			used = weight{used.bytes + w.bytes, used.addresses + w.addresses, used.published + w.published}
		}
	}
	fits := func(more, used, spare int) bool { return more <= 0 || used+more <= spare }
	return fits(wanted.bytes-freed.bytes, used.bytes, spare.bytes) &&
		fits(wanted.addresses-freed.addresses, used.addresses, spare.addresses) &&
		fits(wanted.published-freed.published, used.published, spare.published)
}
