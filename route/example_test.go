package route_test

import (
	"fmt"
	"log"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// A hub with two nodes in its own zone and a gate to zone 2.
func Example() {
	node := func(zone, node uint16) pkt.Address { return pkt.Address{Zone: zone, Net: 100, Node: node} }
	zone2, err := route.ParsePattern("2:*")
	if err != nil {
		log.Fatal(err)
	}
	hub := route.Table{
		Addresses: []pkt.Address{node(1, 1)},
		Links: []route.Link{
			{Address: node(1, 2)},
			{Address: node(1, 3)},
			{Address: node(2, 2), Routes: []route.Pattern{zone2}},
		},
	}

	// Echomail comes from 1:100/2. The gate has the same net and node, and
	// still gets it.
	trail := hub.Arrive(node(1, 2), []pkt.NetNode{{Net: 100, Node: 1}, {Net: 100, Node: 2}}, []pkt.NetNode{{Net: 100, Node: 2}})
	for _, link := range hub.Links {
		if seenBy, path, send := hub.Forward(trail, link.Address); send {
			fmt.Println("to", link.Address, "SEEN-BY", seenBy, "PATH", path)
		}
	}

	fmt.Println("netmail for 2:100/7 goes to", hub.NextHops(node(2, 7)))
	// Output:
	// to 1:100/3 SEEN-BY [100/1 100/2 100/3] PATH [100/2 100/1]
	// to 2:100/2 SEEN-BY [100/1 100/2] PATH [100/2 100/1]
	// netmail for 2:100/7 goes to [2:100/2]
}
