package node_test

import (
	"os"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/view/inspect"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestStatusMentionsNetmailFromAPersonUntilItIsDeleted(t *testing.T) {
	n, hub := nodetest.Pair(t, "", "")
	header := pkt.Header{From: hub.Config.Addresses[0], To: n.Config.Addresses[0]}
	toss := func(m *pkt.Message) {
		n.Toss(spool.File{Name: "00000001.pkt", Content: nodetest.Must(wire.Pack(header, m))})
	}
	isMentioned := func() bool {
		return strings.Contains(strings.Join(n.Status().Warnings, "\n"), `"fnsrelay netmail"`)
	}

	toss(&pkt.Message{Subject: "chat", Text: []byte("AREA:CHAT\rHello all\r")})
	if isMentioned() {
		t.Error("echomail is taken for netmail")
	}
	letter := &pkt.Message{
		FromName: "Operator",
		ToName:   "fnsrelay",
		Subject:  "Your areas",
		Text:     []byte("\x01CHRS: CP437 2\rThe caf\x82 hub moves.\r"),
	}
	letter.SetAddresses(header.From, header.To)
	toss(letter)
	mailbox := inspect.Mailbox{Dir: n.Config.Spool.Foreign, Home: header.To}
	found := nodetest.Must(mailbox.Read())
	if !isMentioned() || len(found) != 1 || found[0].Text != "The café hub moves.\n" || found[0].From != header.From {
		t.Fatalf("the mailbox has %+v, and status warns of %q", found, n.Status().Warnings)
	}
	n.Check(os.Remove(found[0].Path))
	if isMentioned() {
		t.Error("deleted netmail is still mentioned")
	}
}
