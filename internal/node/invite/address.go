package invite

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// FirstAddress is the address of a node that is set up without one.
var FirstAddress = pkt.Address{Zone: 1, Net: 100, Node: 1}

// freeAddress chooses an address for a node that the inviter invites. Inviters do
// not ask each other, so each draws on a range that no other does:
//
//   - Node 1 of a net gives out the other nodes of that net.
//   - Any other node gives out its own points, to which mail needs no route.
//   - A point has no range of its own, and gives out random addresses.
func freeAddress(inviter pkt.Address, isTaken func(pkt.Address) bool) (pkt.Address, error) {
	for number := uint16(1); number < math.MaxUint16; number++ {
		address := inviter
		switch {
		case inviter.Point != 0:
			address = RandomAddress(inviter.Zone)
		case inviter.Node == 1:
			address.Node = number
		default:
			address.Point = number
		}
		if address != inviter && !isTaken(address) {
			return address, nil
		}
	}
	return pkt.Address{}, fmt.Errorf("%s has no address left to give; choose one with --address", inviter)
}

// RandomAddress returns one of 700 million addresses in a zone. Its net has five
// digits, which keeps it apart from the addresses that people choose.
func RandomAddress(zone uint16) pkt.Address {
	const (
		lowestNet  = 10000
		lowestNode = 2
	)
	// Some FidoNet software reads these numbers as signed.
	return pkt.Address{
		Zone: zone,
		Net:  lowestNet + rand.N[uint16](math.MaxInt16-lowestNet),
		Node: lowestNode + rand.N[uint16](math.MaxInt16-lowestNode),
	}
}
