package heartbeat

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxNodes is how many nodes a Registry holds, besides those that the config names.
const maxNodes = 1000

// cost is what a report takes to keep and to judge. Published areas count
// because each is followed along every link, and compared with every node.
type cost struct {
	bytes     int
	addresses int
	published int
}

var (
	// allowance is what every report may cost, so that a flood of large reports
	// cannot crowd out an ordinary mirror's.
	allowance = cost{bytes: 8 << 10, addresses: 8}
	// quota is shared by the reports that cost more. Published areas have no
	// allowance, so for those each link has a quota of its own.
	quota = cost{bytes: 16 << 20, addresses: 8192, published: maxAreas}
)

// excess returns what a report takes of the quota that applies to a link. It is
// zero for a nil entry.
func (e *entry) excess(link pkt.Address) cost {
	if e == nil {
		return cost{}
	}
	addresses := len(e.report.Addresses)
	for _, l := range e.report.Links {
		addresses += 1 + len(l.Peers)
	}
	excess := cost{
		bytes:     max(0, len(e.Sealed)-allowance.bytes),
		addresses: max(0, addresses-allowance.addresses),
	}
	if e.Link == link {
		excess.published = len(e.report.published)
	}
	return excess
}

// hasRoom reports whether a report fits in place of another, which may be nil.
func (r *Registry) hasRoom(e, replaced *entry) bool {
	address := e.report.address()
	if slices.Contains(r.settings.Expected, address) {
		return true
	}
	if len(r.members) >= maxNodes && r.members[address] == nil {
		return false
	}
	wanted := e.excess(e.Link)
	freed := replaced.excess(e.Link)
	if wanted == freed {
		return true
	}
	used := r.quotaUsed(e.Link)
	fits := func(more, used, limit int) bool { return more <= 0 || used+more <= limit }
	return fits(wanted.bytes-freed.bytes, used.bytes, quota.bytes) &&
		fits(wanted.addresses-freed.addresses, used.addresses, quota.addresses) &&
		fits(wanted.published-freed.published, used.published, quota.published)
}

func (r *Registry) quotaUsed(link pkt.Address) cost {
	var used cost
	for _, m := range r.members {
		for _, e := range m.entries() {
			excess := e.excess(link)
			used.bytes += excess.bytes
			used.addresses += excess.addresses
			used.published += excess.published
		}
	}
	return used
}
