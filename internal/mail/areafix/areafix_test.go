package areafix_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const link = "packing = \"none\"\npacket_password = \"a-sesame\"\n"

func TestRequestGoesFirstAndLeavesNoPasswordInTheStore(t *testing.T) {
	n, hub := nodetest.Pair(t, link+"send_areas = [\"*.ERROR\"]\naccept_areas = [\"*.LOOKUP\"]", "")
	n.Publish(nodetest.Demo().Certificate(1))
	commands := append(nodetest.Must(n.Links[0].AreaFix.Subscription(areafix.RescanNew)), "%pwd new-sesame")
	n.Check(n.Links[0].AreaFix.Submit(t.Context(), commands))
	for m, err := range wire.Unpack(n.MailFor(hub)[0].Content) {
		const want = "+FNS.DEMO.ERROR\n%RESCAN\nFNS.DEMO.CERTIFICATE\nFNS.DEMO.LOOKUP\n%pwd new-sesame\n"
		if n.Check(err); m.ToName != "AreaFix" || m.Subject != "a-sesame" || m.Body() != want {
			t.Errorf("to %q about %q:\n%s", m.ToName, m.Subject, m.Body())
		}
	}
	if bytes.Contains(nodetest.Must(os.ReadFile(node.StorePath(n.Config))), []byte("sesame")) {
		t.Error("the store holds a password")
	}
}

// write tosses netmail that comes by the node's link.
func write(n *nodetest.Node, from string, m pkt.Message) toss.Report {
	header := pkt.Header{From: n.Links[0].Address, To: n.Config.Addresses[0], Password: n.Links[0].PacketPassword}
	m.SetAddresses(nodetest.Must(pkt.ParseAddress(from)), header.To)
	return n.Toss(spool.File{Name: "00000001.pkt", Content: nodetest.Must(wire.Pack(header, &m))})
}

func TestOnlyTheRobotsAnswerIsKept(t *testing.T) {
	n, _ := nodetest.Pair(t, link, "")
	answer := pkt.Message{FromName: "Areafix", ToName: "fnsrelay", Subject: "reply",
		Text: []byte(" FNS.DEMO.SETUP .... added\r FNS.DEMO.ERROR .... not found\rPassword: A-SESAME\r--- robot\r")}
	personal, sysops := answer, answer
	personal.FromName, sysops.ToName = "Operator", "Operator"
	foreign := write(n, "1:100/7", answer).Foreign + write(n, "1:100/2", personal).Foreign + write(n, "1:100/2", sysops).Foreign
	if foreign != 3 || write(n, "1:100/2", answer).Foreign+write(n, "1:100/2", answer).Foreign != 0 {
		t.Errorf("%d of 3 are foreign mail, or the answer is", foreign)
	}
	n.Restart(nodetest.Link("1:100/2", link))
	d := nodetest.Must(n.Links[0].AreaFix.LastExchange())
	want := []string{" FNS.DEMO.SETUP .... added", " FNS.DEMO.ERROR .... not found", "Password: ***"}
	if len(d.Answers) != 1 || !slices.Equal(d.Answers[0].Lines, want) || d.Judge().Refused != 1 {
		t.Errorf("%d refusals in %q", d.Judge().Refused, d.Answers)
	}
	n.Check(n.Links[0].AreaFix.Submit(t.Context(), []string{"%LIST"}))
	if d := nodetest.Must(n.Links[0].AreaFix.LastExchange()); len(d.Answers) > 0 {
		t.Errorf("a new request has the answers %q", d.Answers)
	}
}

func TestAnswersPastTheLimitsAreForeignMail(t *testing.T) {
	n, _ := nodetest.Pair(t, link, "")
	answer := pkt.Message{ToName: "fnsrelay", Subject: "AreaFix response", Text: []byte(strings.Repeat("long\r", 20_000))}
	foreign := write(n, "1:100/2", answer).Foreign
	for i := range 33 {
		answer.Text = fmt.Appendf(nil, "part %d\r", i)
		foreign += write(n, "1:100/2", answer).Foreign
	}
	if foreign != 2 {
		t.Errorf("%d are foreign mail", foreign)
	}
}

func TestUnmarkedAnswerIsUnjudgedWhileTwoRequestsAreOpen(t *testing.T) {
	n, _ := nodetest.Pair(t, link, "")
	robot := n.Links[0].AreaFix
	judgeAfter := func(requests int) areafix.Verdict {
		for range requests {
			n.Check(robot.Submit(t.Context(), []string{"+SET.SHOP"}))
		}
		write(n, "1:100/2", pkt.Message{FromName: "Areafix", ToName: "fnsrelay", Text: []byte("SET.SHOP added\r")})
		exchange := nodetest.Must(robot.LastExchange())
		return exchange.Judge()
	}
	if verdict := judgeAfter(2); len(verdict.Unjudged) != 1 {
		t.Errorf("an answer to either of two requests: %+v", verdict)
	}
	if verdict := judgeAfter(1); len(verdict.Unjudged) != 0 {
		t.Errorf("an answer to the only request: %+v", verdict)
	}
}

func TestMaskingThePasswordSparesARefusal(t *testing.T) {
	n, _ := nodetest.Pair(t, "packet_password = \"WRONG\"\n", "")
	write(n, "1:100/2", pkt.Message{FromName: "Areafix", ToName: "fnsrelay", Text: []byte("You sent WRONG\rSorry, wrong password.\r")})
	exchange := nodetest.Must(n.Links[0].AreaFix.LastExchange())
	want := []string{"You sent ***", "Sorry, wrong password."}
	if !slices.Equal(exchange.Answers[0].Lines, want) || exchange.Judge().Refused != 1 {
		t.Errorf("%+v for %q", exchange.Judge(), exchange.Answers)
	}
}
