package netmail_test

import (
	"errors"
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
