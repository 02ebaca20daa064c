package binkp

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/binkdtest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A binkdPair is our mailer, still stopped, and binkd. Each has mail for the other.
type binkdPair struct {
	*node
	binkd        *binkdtest.Binkd
	theirs       *spool.Outbound
	ours, toTake []spool.File
}

type binkdCase struct {
	weCall       bool
	peer         binkdtest.Peer // how binkd knows us
	ours, toTake []spool.File
	quota        int64
}

func newBinkdPair(t *testing.T, c binkdCase) *binkdPair {
	t.Parallel()
	p := &binkdPair{node: newNode(t, 1), ours: c.ours, toTake: c.toTake}
	through := func(host string) string {
		if c.quota == 0 {
			return host
		}
		return newLine(t, host, c.quota).host
	}
	c.peer.Address = p.address
	if !c.weCall {
		c.peer.Host = through(p.host)
	}
	p.binkd = binkdtest.Start(t, binkdtest.Config{Address: address(2), Peers: []binkdtest.Peer{c.peer}})
	p.link(address(2), "")
	if c.weCall {
		p.links[0].Host = through(p.binkd.Host)
	}
	p.theirs = spool.NewOutbound(p.binkd.Outbound, 1)
	p.post(address(2), c.ours...)
	return p
}

// run gives binkd its mail only once we listen, lest it log a failed call.
func (p *binkdPair) run() {
	weCall := p.links[0].Host != ""
	if !weCall {
		p.start()
	}
	p.giveBinkd(spool.Normal)
	if weCall {
		p.start()
	}
}

// giveBinkd queues what we are to take, once no session of binkd's holds the flag.
func (p *binkdPair) giveBinkd(flavour spool.Flavour) {
	p.t.Helper()
	var err error
	testenv.Eventually(p.t, "binkd lowers its flag", func() bool {
		err = p.theirs.Add(p.address, flavour, p.toTake...)
		return !errors.Is(err, spool.ErrBusy)
	})
	check(p.t, err)
}

func (p *binkdPair) awaitExchange() {
	p.t.Helper()
	p.awaitSent(address(2))
	testenv.Eventually(p.t, "binkd has sent everything and logged a success", func() bool {
		items, err := p.theirs.Pending(p.address)
		succeeded, _ := p.binkd.Sessions()
		return err == nil && len(items) == 0 && succeeded > 0
	})
	expectFiles(p.t, p.binkd.Inbound, p.ours...)
	expectFiles(p.t, p.inbound(address(2)), p.toTake...)
}

func (p *binkdPair) expectNoFailure() {
	p.t.Helper()
	testenv.Eventually(p.t, "our session has ended", func() bool { return !p.Status(address(2)).Connected })
	if _, failed := p.binkd.Sessions(); failed > 0 {
		p.t.Errorf("binkd logged %d failed sessions", failed)
	}
	if err := p.Status(address(2)).LastError; err != "" {
		p.t.Errorf("we recorded %s", err)
	}
}

func (p *binkdPair) expectLogged(pattern string) {
	p.t.Helper()
	if !regexp.MustCompile(pattern).MatchString(p.binkd.Log()) {
		p.t.Errorf("binkd did not log %q", pattern)
	}
}

func inBothRoles(t *testing.T, test func(t *testing.T, weCall bool)) {
	t.Parallel()
	t.Run("calling", func(t *testing.T) { test(t, true) })
	t.Run("answering", func(t *testing.T) { test(t, false) })
}

func assortment(first int) []spool.File {
	return append(manyMails(first, 2*sendWindow, 100), mail(first+100, 300_000), mail(first+101, 0), mail(first+102, dataSize))
}

func TestBinkdExchangesFilesBothWays(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		p := newBinkdPair(t, binkdCase{weCall: weCall, peer: binkdtest.Peer{Password: password}, ours: assortment(0), toTake: assortment(200)})
		p.run()
		p.awaitExchange()
		p.expectNoFailure()
		p.expectLogged(`pwd protected session \(MD5\)`)
		if p.keptOpen.Load() != 0 {
			t.Error("a session with binkd was taken as kept open")
		}
	})
}

func TestBinkdAsksForNRMode(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		p := newBinkdPair(t, binkdCase{
			weCall: weCall, peer: binkdtest.Peer{Password: password, NR: true},
			ours: []spool.File{mail(1, 50_000), mail(2, 0), mail(3, 10)}, toTake: manyMails(10, 2, 50_000),
		})
		p.run()
		p.awaitExchange()
		p.expectNoFailure()
		p.expectLogged("remote is in NR mode")
	})
}

func TestBinkdResumesWhatWeSend(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		p := newBinkdPair(t, binkdCase{
			weCall: weCall, peer: binkdtest.Peer{Password: password}, quota: 400_000,
			ours: []spool.File{mail(1, 600_000)},
		})
		p.run()
		if !weCall {
			p.keepBinkdCalling()
		}
		p.awaitExchange()
		p.expectLogged(`receiving 00000001.mo0 \(600000 byte\(s\), off [1-9]`)
	})
}

// keepBinkdCalling asks for polls, with an empty flow file, until our mail is gone.
func (p *binkdPair) keepBinkdCalling() {
	testenv.Eventually(p.t, "binkd has fetched our mail", func() bool {
		check(p.t, os.WriteFile(filepath.Join(p.binkd.Outbound, "00640001.flo"), nil, 0o600))
		return p.pending(address(2)) == 0
	})
}

func TestBinkdResumesWhatItSends(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		p := newBinkdPair(t, binkdCase{
			weCall: weCall, peer: binkdtest.Peer{Password: password}, quota: 400_000,
			toTake: []spool.File{mail(1, 600_000)},
		})
		p.run()
		p.awaitExchange()
		p.expectLogged("we are in NR mode")
		p.expectLogged("sending 00000001.mo0 from [1-9]")
	})
}

func TestBinkdWithWrongPassword(t *testing.T) {
	inBothRoles(t, func(t *testing.T, weCall bool) {
		p := newBinkdPair(t, binkdCase{
			weCall: weCall, peer: binkdtest.Peer{Password: "another"},
			ours: manyMails(1, 1, 100), toTake: manyMails(2, 1, 100),
		})
		p.run()
		p.awaitError(address(2), "password")
		testenv.Eventually(t, "binkd logs a failure", func() bool {
			_, failed := p.binkd.Sessions()
			return failed > 0
		})
		if succeeded, _ := p.binkd.Sessions(); succeeded > 0 || p.pending(address(2)) != 1 {
			t.Errorf("%d sessions succeeded, and %d files are still ours to send", succeeded, p.pending(address(2)))
		}
		expectFiles(t, p.binkd.Inbound)
		expectFiles(t, p.inbound(address(2)))
	})
}

func TestBinkdIsCalledForNewMail(t *testing.T) {
	p := newBinkdPair(t, binkdCase{weCall: true, peer: binkdtest.Peer{Password: password}})
	p.run()
	p.awaitExchange()
	for serial := range 3 {
		p.ours = append(p.ours, mail(serial, 100))
		p.post(address(2), mail(serial, 100))
		p.awaitExchange()
	}
}

func TestBinkdIsPolled(t *testing.T) {
	p := newBinkdPair(t, binkdCase{weCall: true, peer: binkdtest.Peer{Password: password}})
	p.limits.poll = p.limits.slowRetry
	p.run()
	p.awaitExchange()
	p.toTake = manyMails(1, 1, 100)
	p.giveBinkd(spool.Hold)
	p.awaitExchange()
}
