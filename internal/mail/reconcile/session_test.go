package reconcile_test

import (
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// liveSince is a session that began at that time.
type liveSince time.Time

func (s liveSince) LiveSince() time.Time { return time.Time(s) }

func TestIdleSessionSparesRounds(t *testing.T) {
	const idle = 3 * time.Hour
	for name, c := range map[string]struct {
		link      string
		meanwhile func(*nodetest.Node)
		opens     bool
	}{
		"nothing happens":        {"", func(*nodetest.Node) {}, false},
		"reconcile_every is set": {`reconcile_every = "10m"`, func(*nodetest.Node) {}, true},
		"four hours pass":        {"", func(n *nodetest.Node) { n.Clock = n.Clock.Add(time.Hour) }, true},
		"a change is sent":       {"", func(n *nodetest.Node) { n.Publish(demo.Lookup("shop", 2)) }, true},
		"a round is asked for":   {"", func(n *nodetest.Node) { n.Links[0].RequestRound() }, true},
		"the session ends":       {"", func(n *nodetest.Node) { n.Links[0].Reconciler.Session = liveSince{} }, true},
		"another session begins": {"", func(n *nodetest.Node) { n.Links[0].Reconciler.Session = liveSince(n.Clock) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := nodetest.Pair(t, c.link, c.link)
			a.Links[0].Reconciler.Session = liveSince(a.Clock)
			a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
			nodetest.Exchange(a, b)
			expectAgreement(t, a, b)
			a.Check(a.Bootstrap.Review())
			b.Check(b.Bootstrap.Review())
			expectAgreement(t, a, b)

			a.Clock = a.Clock.Add(idle)
			c.meanwhile(a)
			nodetest.Exchange(a, b)
			a.Check(a.Links[0].Reconciler.OpenDueRounds())
			if opened := len(a.MailFor(b)) > 0; opened != c.opens {
				t.Errorf("a round opened: %v, want %v", opened, c.opens)
			}
		})
	}
}
