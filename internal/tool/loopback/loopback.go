// Package loopback finds ports for processes that are told where to listen by
// a config file, as in the demo, the benchmark and the tests.
package loopback

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
)

// The ports lie below the kernel's range for outgoing connections, so that one
// stays free while its owner restarts, and above those that browsers refuse.
const (
	firstPort = 11000
	portCount = 20000
)

// reservations keeps the UDP port of each number handed out bound until the process
// ends, so that other processes pass it over even while nothing listens on it.
var reservations sync.Map

// FreeAddress returns a host:port on 127.0.0.1 that nothing listens on and
// that it has not returned before, in this process or another that still runs.
func FreeAddress() (string, error) {
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.IntN(portCount))
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		reservations.Store(address, reservation)
		if listener, err := net.Listen("tcp", address); err == nil {
			return address, listener.Close()
		}
	}
	return "", errors.New("no free port on 127.0.0.1")
}
