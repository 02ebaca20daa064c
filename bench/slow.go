package main

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
)

// A throttle limits the rate of a connection and delays it, in both directions.
type throttle struct {
	rate  float64 // bytes a second
	delay time.Duration
}

var slowLine = throttle{rate: 1e6, delay: 50 * time.Millisecond}

// proxy returns an address that forwards to target through the throttle, until
// stop is called.
func (t throttle) proxy(target string) (address string, stop func()) {
	config := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		// A router buffers about this much. Loopback would buffer megabytes.
		return socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 64<<10) })
	}}
	listener := must(config.Listen(context.Background(), "tcp", "127.0.0.1:0"))
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := net.Dial("tcp", target); err == nil {
				go t.carry(near, far)
				go t.carry(far, near)
			} else {
				_ = near.Close()
			}
		}
	}()
	return listener.Addr().String(), func() { _ = listener.Close() }
}

func (t throttle) carry(from, to net.Conn) {
	type packet struct {
		data []byte
		due  time.Time
	}
	flight := make(chan packet, 4096)
	go func() {
		defer to.Close()
		for p := range flight {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // the other direction sees the end too
		}
	}()
	defer close(flight)
	const slack = 20 * time.Millisecond // so that oversleeping costs no bandwidth
	for free := time.Now(); ; {
		data := make([]byte, 16<<10)
		size, err := from.Read(data)
		if err != nil {
			return
		}
		if earliest := time.Now().Add(-slack); free.Before(earliest) {
			free = earliest
		}
		free = free.Add(time.Duration(float64(size) / t.rate * float64(time.Second)))
		time.Sleep(time.Until(free))
		flight <- packet{data[:size], time.Now().Add(t.delay)}
	}
}

// A linkSpeed says whether two nodes talk through the slow line.
type linkSpeed int

const (
	overLoopback linkSpeed = iota
	overSlowLine
)

// slowDown puts the slow line in the way of one node's calls to another.
func (r *relay) slowDown(caller, called *cluster.Node) {
	address, stop := slowLine.proxy(called.Listen)
	caller.Tables = strings.Replace(caller.Tables, called.Listen, address, 1)
	r.stopProxies = append(r.stopProxies, stop)
}

func (b *bench) slow() {
	count := b.records * 3 / 10
	source := b.source(count)
	urlOf, stop := b.rsyncDaemon()
	defer stop()
	direct := must(url.Parse(urlOf(source))).Host
	slowed, stopLine := slowLine.proxy(direct)
	defer stopLine()
	slowURLOf := func(dir string) string { return strings.Replace(urlOf(dir), direct, slowed, 1) }
	var ours, theirs copies
	for range b.runs {
		ours.add(b.relayCopy(source, count, overSlowLine))
		theirs.add(b.rsyncCopy(source, slowURLOf, "-az"))
	}
	b.table.add(fmt.Sprintf("%d records over 8 Mbit/s and 100 ms of round trip", count), spread(ours.times),
		"`rsync -az` and sync: "+spread(theirs.times), ratio(median(ours.times), median(theirs.times))+" the time")
}
