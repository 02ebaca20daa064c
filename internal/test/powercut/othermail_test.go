package powercut

import (
	"bytes"
	"os"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

var brokenPacket = []byte("this is no packet")

func message(subject, text string, to pkt.Address) *pkt.Message {
	m := &pkt.Message{
		ToName:   "Sysop",
		FromName: "Sysop",
		Subject:  subject,
		Text:     []byte(text),
		Date:     pkt.FormatDate(time.Unix(0, 0)),
	}
	if !to.IsZero() {
		m.SetAddresses(peerAddress, to)
	}
	return m
}

func arrives(messages ...*pkt.Message) action {
	return func(r *runner) error {
		header := pkt.Header{From: peerAddress, To: subjectAddress, Created: time.Now()}
		r.putInInbound(spool.File{Name: "00000001.pkt", Content: must(wire.Pack(header, messages...))})
		return nil
	}
}

func brokenPacketArrives(r *runner) error {
	r.putInInbound(spool.File{Name: "00000002.pkt", Content: brokenPacket})
	return nil
}

func peerOpensRound(r *runner) error { return r.peer.Links[0].Reconciler.Open() }

var netmail = scenario{
	name:    "netmail",
	given:   []action{arrives(message("in transit", "Hello\r", farAddress)), peerOpensRound, peerSends},
	actions: []action{tossInbound, pack, send},
	expect: func(r *runner) {
		if !slices.Contains(r.farMail, "in transit") {
			fail("the netmail in transit is lost")
		}
		check(r.peer.Store.View(func(tx *store.Tx) error {
			if agreed, _ := r.peer.Links[0].Reconciler.Outcome(tx); agreed.IsZero() {
				fail("the peer's digest was never answered")
			}
			return nil
		}))
	},
}

var unusableMail = scenario{
	name: "foreign mail and bad packets",
	given: []action{brokenPacketArrives, arrives(
		message("personal", "Hello\r", subjectAddress),
		message("echo", "AREA:CHAT\rHello\r", pkt.Address{}),
		message("of a later version", "AREA:FNS.DEMO.PHONEBOOK\rHello\r", pkt.Address{}))},
	actions: []action{tossInbound},
	expect: func(r *runner) {
		var foreign, bad []string
		eachVisibleFile(r.config.Spool.Foreign, func(path string) {
			foreign = append(foreign, subjectsIn(must(os.ReadFile(path)))...)
		})
		for _, item := range must(r.subject.Bad.List()) {
			if item.From != peerAddress {
				fail("%s is set aside without its reason", item.Name)
			}
			if content := must(os.ReadFile(item.Path)); bytes.Equal(content, brokenPacket) {
				bad = append(bad, "broken")
			} else {
				bad = append(bad, subjectsIn(content)...)
			}
		}
		slices.Sort(bad)
		if !slices.Equal(foreign, []string{"personal", "echo"}) || !slices.Equal(bad, []string{"broken", "of a later version"}) {
			fail("kept for a tosser: %q; set aside: %q", foreign, bad)
		}
	},
}
