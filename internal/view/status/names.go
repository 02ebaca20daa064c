package status

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// NameOf returns what a node is called here: as the config names the link, or
// else as the reports name the node. It may be "", or text from outside.
func (r *Report) NameOf(address pkt.Address) string {
	if i := slices.IndexFunc(r.Links, func(l Link) bool { return l.Address == address && l.Name != "" }); i >= 0 {
		return r.Links[i].Name
	}
	var byAKA string
	for _, n := range r.Nodes {
		if n.Address == address {
			return n.Name
		}
		if n.Report != nil && slices.Contains(n.Report.Addresses, address) {
			byAKA = n.Name
		}
	}
	return byAKA
}

// Label returns an address with the name that the report knows for it.
func (r *Report) Label(address pkt.Address) string { return Label(address, r.NameOf(address)) }

// Origin says where a change came from, with the name if that is a node.
func (r *Report) Origin(from string) string {
	if address, err := pkt.ParseAddress(from); err == nil {
		return r.Label(address)
	}
	return from
}

// Lag words a node's lag, or is "" if that is not known.
func (r *Report) Lag(n Node) string {
	if n.Lag <= 0 && n.Verdict != heartbeat.InStep {
		return ""
	}
	return r.Age(r.Time.Add(-time.Duration(n.Lag * float64(time.Second))))
}

// Heard says when a node was last heard.
func (r *Report) Heard(n Node) string {
	switch {
	case n.Self:
		return "this node"
	case n.Report == nil && n.Version != "":
		return "by digests"
	}
	return r.Ago(n.LastHeard)
}
