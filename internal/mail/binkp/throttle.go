package binkp

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A pendingLogin is an accepted connection that has not logged in yet.
type pendingLogin struct {
	conn net.Conn
	host netip.Prefix
}

// pendingLogins limits the number of connections that have not logged in. Established
// sessions do not count, so a flood of connections cannot displace them.
type pendingLogins struct {
	capacity int

	mu     sync.Mutex
	logins []*pendingLogin // longest waiting first
}

// add registers a connection. If that exceeds the capacity, it closes the oldest
// connection of the host that has the most, so that a flood evicts only itself.
func (p *pendingLogins) add(conn net.Conn) *pendingLogin {
	p.mu.Lock()
	defer p.mu.Unlock()
	added := &pendingLogin{conn: conn, host: hostOf(conn.RemoteAddr())}
	p.logins = append(p.logins, added)
	if len(p.logins) > p.capacity {
		counts := map[netip.Prefix]int{}
		most := 0
		for _, login := range p.logins {
			counts[login.host]++
			most = max(most, counts[login.host])
		}
		i := slices.IndexFunc(p.logins, func(login *pendingLogin) bool { return counts[login.host] == most })
		_ = p.logins[i].conn.Close()
		p.logins = slices.Delete(p.logins, i, i+1)
	}
	return added
}

func (p *pendingLogins) remove(done *pendingLogin) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.logins = slices.DeleteFunc(p.logins, func(login *pendingLogin) bool { return login == done })
}

// hostOf identifies the machine at addr: by its IPv4 address, or by its IPv6 /64,
// within which one machine can choose any address.
func hostOf(addr net.Addr) netip.Prefix {
	addrPort, _ := netip.ParseAddrPort(addr.String())
	ip := addrPort.Addr().Unmap()
	host, _ := ip.Prefix(min(ip.BitLen(), 64))
	return host
}

const (
	maxSlowedLogins   = 4 // at once from one host
	maxThrottledHosts = 4096
	failureMemory     = 10 * time.Minute
)

var errThrottled = errors.New("too many failed logins from this host")

// A throttle slows the hosts that keep failing to log in. It never bans one, so a link
// that shares its IP address with a password guesser still gets in, a little later.
type throttle struct {
	freeGuesses int
	delay       time.Duration

	mu       sync.Mutex
	hosts    map[netip.Prefix]*hostFailures
	overflow hostFailures // stands for all further hosts while the map is full
}

// hostFailures counts the recent failed logins from one host.
type hostFailures struct {
	failures    int
	lastFailure time.Time
	slowed      int // logins that are being delayed now
}

func (s *hostFailures) expired() bool { return time.Since(s.lastFailure) > failureMemory }

// wait delays a login from a host that has failed too often. It is called before the
// password is checked, so that the timing does not reveal whether that was right.
func (t *throttle) wait(ctx context.Context, host netip.Prefix) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.hosts[host]
	if s == nil && len(t.hosts) >= maxThrottledHosts {
		s = &t.overflow
	}
	if s == nil || s.failures < t.freeGuesses || s.expired() {
		return nil
	}
	if s.slowed >= maxSlowedLogins {
		return errThrottled
	}
	s.slowed++
	t.mu.Unlock()
	err := sleep(ctx, t.delay)
	t.mu.Lock()
	s.slowed--
	return err
}

func (t *throttle) failed(host netip.Prefix) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.hosts) >= maxThrottledHosts {
		maps.DeleteFunc(t.hosts, func(_ netip.Prefix, s *hostFailures) bool { return s.expired() })
	}
	s := t.hosts[host]
	switch {
	case s == nil && len(t.hosts) >= maxThrottledHosts:
		s = &t.overflow
	case s == nil || s.expired():
		s = new(hostFailures)
		t.hosts[host] = s
	}
	s.failures++
	s.lastFailure = time.Now()
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
