package netmail_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestMessageIsBoundedBeforeItIsDecoded(t *testing.T) {
	type large struct{ Padding [512]byte }
	for _, member := range []string{"{}", "null"} {
		body := "[" + strings.Repeat(member+",", 400_001) + member + "]"
		if got, err := netmail.Open[[]large](netmail.Message{Body: []byte(body)}); !errors.Is(err, netmail.ErrMalformed) || got != nil {
			t.Errorf("decoded %d of %s: %v", len(got), member, err)
		}
	}
	if got, err := netmail.Open[[]large](netmail.Message{Body: []byte("[{},{}]")}); err != nil || len(got) != 2 {
		t.Errorf("decoded %d of 2: %v", len(got), err)
	}
}

func TestControlMailForADeadLinkGivesWayToOtherMail(t *testing.T) {
	n := nodetest.New(t, "1:100/1", nodetest.Link("1:100/2", ""))
	dead, sender := n.Links[0].Address, pkt.Address{Zone: 1, Net: 100, Node: 3}
	router := &netmail.Router{Table: n.Config.RouteTable(), Now: time.Now}
	n.Check(n.Store.Update(func(tx *store.Tx) error {
		composer := wire.NewComposer(sender, dead, time.Now())
		for tx.Stats.Totals().Dropped == 0 {
			n.Check(composer.Netmail(wire.Trace, []byte("{}"), func(m *pkt.Message) error { return router.Forward(tx, dead, m, sender, dead) }))
		}
		queue := netmail.QueueOf(tx, dead)
		full := queue.Len()
		n.Check(router.Forward(tx, dead, &pkt.Message{Subject: "to a person"}, sender, dead))
		if queue.Len() != full+1 {
			t.Error("other mail found no room")
		}
		if queue.Expire(time.Now().AddDate(0, 0, 8)); queue.Len() != 1 {
			t.Errorf("%d messages are left after a week, want the person's", queue.Len())
		}
		return nil
	}))
}

// twoHubs is the view of a node whose links both lead to every other node.
type twoHubs struct {
	connected []pkt.Address
	common    []pkt.Address
}

var (
	east = pkt.Address{Zone: 1, Net: 100, Node: 2}
	west = pkt.Address{Zone: 1, Net: 100, Node: 3}
	far  = pkt.Address{Zone: 1, Net: 100, Node: 4}
)

func (v twoHubs) IsConnected(link pkt.Address) bool            { return slices.Contains(v.connected, link) }
func (twoHubs) LinksTowards(pkt.Address) []pkt.Address         { return []pkt.Address{east, west} }
func (v twoHubs) ShortestPath(pkt.Address) (pkt.Address, bool) { return v.connected[0], true }
func (v twoHubs) CommonNeighbours(pkt.Address) []pkt.Address   { return v.common }

func TestReceiptsGoRoundAHubThatIsDown(t *testing.T) {
	n := nodetest.New(t, "1:100/1", nodetest.Link("1:100/2", `routes = ["*"]`)+nodetest.Link("1:100/3", ""))
	both := []pkt.Address{east, west}
	onlyEast := []pkt.Address{east}
	onlyWest := []pkt.Address{west}
	cases := map[string]struct {
		view    twoHubs
		to      pkt.Address
		start   []pkt.Address
		reply   pkt.Address // to a request that came by west
		transit pkt.Address
	}{
		"both up, or one hangs":      {twoHubs{both, both}, far, both, west, east},
		"the routed hub is down":     {twoHubs{onlyWest, both}, far, both, west, west},
		"the other hub is down":      {twoHubs{onlyEast, both}, far, onlyEast, east, east},
		"further away, both up":      {twoHubs{both, nil}, far, onlyEast, east, east},
		"further away, one down":     {twoHubs{onlyWest, nil}, far, onlyEast, west, east},
		"a neighbour that is up":     {twoHubs{both, onlyWest}, east, onlyEast, east, east},
		"a neighbour's link is down": {twoHubs{onlyWest, onlyWest}, east, both, west, east},
	}
	for name, c := range cases {
		router := &netmail.Router{Table: n.Config.RouteTable(), Sessions: c.view, Paths: c.view}
		if got := router.ReceiptHops(c.to); !slices.Equal(got, c.start) {
			t.Errorf("%s: a request starts on %v, want %v", name, got, c.start)
		}
		if got := router.ReceiptRoute(netmail.Message{From: c.to, Link: west}); got != c.reply {
			t.Errorf("%s: the receipt goes by %s, want %s", name, got, c.reply)
		}
		sender := pkt.Address{Zone: 1, Net: 100, Node: 9}
		n.Check(wire.NewComposer(sender, c.to, time.Now()).Netmail(wire.Request, []byte("{}"), func(m *pkt.Message) error {
			got, err := router.Onward(m, c.to, sender)
			if got != c.transit {
				t.Errorf("%s: a request is passed on to %s, want %s", name, got, c.transit)
			}
			return err
		}))
	}
}
