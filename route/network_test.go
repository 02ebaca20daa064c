package route

import (
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/pkt"
)

func address(s string) pkt.Address {
	a, err := pkt.ParseAddress(s)
	if err != nil {
		panic(err)
	}
	return a
}

func netNodes(list string) []pkt.NetNode {
	return (&pkt.Message{Text: []byte("SEEN-BY: " + list)}).SeenBy()
}

// table makes a node's table. Each link is an address and then its routes.
func table(addresses string, links ...string) *Table {
	t := new(Table)
	for own := range strings.FieldsSeq(addresses) {
		t.Addresses = append(t.Addresses, address(own))
	}
	for _, text := range links {
		words := strings.Fields(text)
		link := Link{Address: address(words[0]), Routes: make([]Pattern, len(words)-1)}
		for i, route := range words[1:] {
			if err := link.Routes[i].UnmarshalText([]byte(route)); err != nil {
				panic(err)
			}
		}
		t.Links = append(t.Links, link)
	}
	return t
}

func withFakenet(net uint16, t *Table) *Table {
	t.Fakenet = net
	return t
}

// network simulates nodes that each know only their own table.
type network struct {
	nodes []*Table
	down  [][2]*Table
}

// node returns who answers when caller sends to a.
func (n *network) node(caller *Table, a pkt.Address) *Table {
	for _, node := range n.nodes {
		isDown := slices.Contains(n.down, [2]*Table{caller, node}) || slices.Contains(n.down, [2]*Table{node, caller})
		if node.IsLocal(a) && node.isLink(caller.Local(a)) && !isDown {
			return node
		}
	}
	return nil
}

type delivery struct {
	from, to pkt.Address
	node     *Table
	message  *pkt.Message
}

// flood spreads one echomail message and returns every delivery. A node passes
// on only its first copy.
func (n *network) flood(origin *Table) []delivery {
	var deliveries []delivery
	forward := func(node *Table, trail Trail) {
		for _, link := range node.Links {
			seenBy, path, send := node.Forward(trail, link.Address)
			if peer := n.node(node, link.Address); send && peer != nil {
				text := pkt.AppendPath(pkt.AppendSeenBy([]byte("AREA:NEWS\r"), seenBy), path)
				deliveries = append(deliveries, delivery{node.Local(link.Address), link.Address, peer, &pkt.Message{Text: text}})
			}
		}
	}
	forward(origin, Trail{})
	has := map[*Table]bool{origin: true}
	for i := 0; i < len(deliveries); i++ {
		if d := deliveries[i]; !has[d.node] {
			has[d.node] = true
			forward(d.node, d.node.Arrive(d.from, d.message.SeenBy(), d.message.Path()))
		}
	}
	return deliveries
}

// wantEveryoneReached floods from each node in turn.
func (n *network) wantEveryoneReached(t *testing.T, maxDeliveries int) {
	t.Helper()
	for _, origin := range n.nodes {
		deliveries := n.flood(origin)
		if len(deliveries) > maxDeliveries {
			t.Errorf("from %v: %d deliveries, want at most %d", origin.main(), len(deliveries), maxDeliveries)
		}
		for _, node := range n.nodes {
			if node != origin && !slices.ContainsFunc(deliveries, func(d delivery) bool { return d.node == node }) {
				t.Errorf("from %v: %v is not reached", origin.main(), node.main())
			}
		}
	}
}

// threeZones has the same net and node numbers in each zone, two gates between
// zones 1 and 2, a gate with an address in both 2 and 3, and a point.
func threeZones() *network {
	return &network{nodes: []*Table{
		table("1:100/1", "1:100/2 *", "1:100/3 *"),
		table("1:100/2", "1:100/1", "2:100/1 2:* 3:*"),
		table("1:100/3", "1:100/1", "2:100/2 2:* 3:*"),
		table("2:100/1", "1:100/2 1:*", "2:100/3 *"),
		table("2:100/2", "1:100/3 1:*", "2:100/3 *"),
		table("2:100/3 3:100/1", "2:100/1 1:*", "2:100/2 1:*", "3:100/2", "3:100/3"),
		table("3:100/2", "3:100/1 *"),
		table("3:100/3", "3:100/1 *", "3:100/3.1"),
		table("3:100/3.1", "3:100/3"),
	}}
}

// fakenet has a boss with two points in its fakenet, one outside it, and an uplink.
func fakenet() *network {
	return &network{nodes: []*Table{
		table("1:23450/1", "1:23450/0 *"),
		table("1:23450/2", "1:23450/0 *"),
		withFakenet(23450, table("1:234/5", "1:23450/1", "1:23450/2", "1:234/5.3", "1:234/6 *")),
		table("1:234/5.3", "1:234/5"),
		table("1:234/6", "1:234/5"),
	}}
}
