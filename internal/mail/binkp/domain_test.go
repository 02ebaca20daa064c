package binkp

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestRefusedLoginPointsToTheDomain(t *testing.T) {
	for name, refuse := range map[string]func(script){
		"error":      func(s script) { s.say(mErr, "Bad password") },
		"busy":       func(s script) { s.say(mBsy, "No AKAs in common domains") },
		"non-secure": func(s script) { s.say(mOK, "non-secure") },
	} {
		t.Run(name, func(t *testing.T) {
			n, s := callTo(t)
			s.say(mNul, "OPT "+newChallenge().option())
			s.say(mAdr, "1:100/2@othernet 2:5/6@fidonet")
			s.expect(mPwd)
			refuse(s)
			s.expectClosed()
			check(t, s.socket.Close())
			n.awaitError(address(2), `write address = "1:100/2@othernet"`)
		})
	}
}

func TestCallerThatGivesUpPointsToTheDomain(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := dial(t, n)
	s.say(mAdr, "1:100/1@othernet")
	s.say(mErr, "No such AKA")
	n.awaitError(address(1), `write address = "1:100/1@othernet"`)
}

func TestDomainIsBlamedOnlyIfItMayDiffer(t *testing.T) {
	hub := pkt.Address{Zone: 21, Net: 1, Node: 100}
	local := pkt.Address{Zone: 21, Net: 1, Node: 150}
	for _, c := range []struct {
		ours, presented, run string
		blamed               bool
	}{
		{"", "21:1/100@othernet", "", true},
		{"", "21:1/100", "", true},
		{"", "21:1/100@FidoNet", "", false},
		{"othernet", "21:1/100@othernet", "", false},
		{"othernet", "21:1/100", "", false},
		{"", "21:1/100@othernet", "of fnsrelay", false},
	} {
		peer := &greeting{run: c.run}
		peer.noteAddresses(c.presented)
		hint := Config{}.domainHint(Link{Address: hub, Local: local, Domain: c.ours}, peer)
		if (hint != "") != c.blamed {
			t.Errorf("%+v: %q", c, hint)
		}
	}
}
