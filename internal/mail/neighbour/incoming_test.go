package neighbour

import (
	"testing"
	"time"
)

func TestWhenALinkMayHaveMailForTheNode(t *testing.T) {
	now := time.Unix(2e9, 0)
	ago := func(seconds time.Duration) time.Time { return now.Add(-seconds * time.Second) }
	unagreed := []Peer{{Configured: true, Heard: ago(3600), LastAgreement: ago(3600)}}
	agreed := []Peer{{Configured: true, Heard: ago(1), LastAgreement: ago(1)}}
	restored := []Peer{{Configured: true, LastAgreement: ago(1), Advertisement: &Advertisement{Bootstrapping: true}}}
	session := func(began time.Duration, lastChanges time.Time, peers []Peer) Neighbour {
		return Neighbour{Connected: true, ConnectedChanged: ago(began), LastMail: ago(1), LastChanges: lastChanges, Peers: peers}
	}
	var never time.Time
	for _, c := range []struct {
		name                string
		link                Neighbour
		uptime              time.Duration
		awaited, delivering bool
	}{
		{"not heard since the start", Neighbour{Peers: unagreed}, 5, true, false},
		{"not heard in a minute", Neighbour{Peers: unagreed}, 61, false, false},
		{"cannot be called", Neighbour{Peers: unagreed, CallFailed: true}, 5, false, false},
		{"cut off after a session", Neighbour{Peers: unagreed, ConnectedChanged: ago(2)}, 5, false, false},
		{"heard before a reload", Neighbour{Peers: agreed}, 5, false, false},
		{"a stick", Neighbour{Transport: ByHand}, 5, false, false},
		{"a stick that is being tossed", Neighbour{Transport: ByHand, LastChanges: ago(1)}, 5, false, true},
		{"another mailer, not heard", Neighbour{Transport: OtherMailer}, 5, true, false},
		{"just connected", session(2, never, unagreed), 5, false, true},
		{"connected and agreed", session(2, ago(1), agreed), 5, false, false},
		{"agreed with a restored node", session(2, never, restored), 5, false, true},
		{"a long backlog", session(300, ago(4), unagreed), 400, false, true},
		{"connected, and only reports come", session(300, ago(200), unagreed), 400, false, false},
		{"does not reconcile, and is quiet", session(4, never, nil), 5, false, false},
	} {
		c.link.Supplies = true
		if got := c.link.IsAwaited(ago(c.uptime), now); got != c.awaited {
			t.Errorf("%s: IsAwaited is %t", c.name, got)
		}
		if got := c.link.IsDelivering(now); got != c.delivering {
			t.Errorf("%s: IsDelivering is %t", c.name, got)
		}
		c.link.Supplies = false
		if c.link.IsAwaited(ago(c.uptime), now) || c.link.IsDelivering(now) {
			t.Errorf("%s: it counts although nothing is accepted from it", c.name)
		}
	}
}
