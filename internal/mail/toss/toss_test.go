package toss_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const (
	bare                = `packing = "none"`
	shop      fnsl.Name = "demo.lookup.shop.fnsl"
	installer fnsl.Name = "demo.update.device1.fnsl"
)

var demo = nodetest.Demo()

func address(text string) pkt.Address { return nodetest.Must(pkt.ParseAddress(text)) }

// open returns the header and messages of a bare packet.
func open(file spool.File) (header pkt.Header, messages []*pkt.Message) {
	for m, err := range wire.Unpack(file.Content) {
		messages = append(messages, nodetest.Must(m, err))
	}
	return nodetest.Must(pkt.NewReader(bytes.NewReader(file.Content))).Header(), messages
}

func packet(header pkt.Header, messages ...*pkt.Message) spool.File {
	return spool.File{Name: "0000beef.pkt", Content: nodetest.Must(wire.Pack(header, messages...))}
}

// sampleMail returns a receiver and a packet for it, with a certificate and two lookups.
func sampleMail(t *testing.T, receiverLink string) (*nodetest.Node, spool.File) {
	a, b := nodetest.Pair(t, bare, receiverLink)
	a.Publish(demo.Certificate(1), demo.Lookup("news", 1), demo.Lookup("shop", 1))
	return b, a.MailFor(b)[0]
}

func expectSetAside(t *testing.T, n *nodetest.Node, reason string) spool.BadItem {
	t.Helper()
	items := nodetest.Must(n.Bad.List())
	if len(items) != 1 || !strings.Contains(items[0].Reason, reason) {
		t.Fatalf("set aside: %+v; want one for %q", items, reason)
	}
	if refusals := n.Status().Refusals; len(refusals) == 0 || !strings.Contains(n.Logs.String(), "level=WARN") {
		t.Errorf("status and the log do not mention it:\n%s", &n.Logs)
	}
	return items[0]
}

func TestBadPacketIsSetAsideWithNothingApplied(t *testing.T) {
	for reason, c := range map[string]struct {
		link   string
		header func(*pkt.Header)
		file   toss.File
		cut    int
	}{
		"not a link":           {header: func(h *pkt.Header) { h.From.Node = 9 }},
		"addressed to 1:100/9": {header: func(h *pkt.Header) { h.To.Node = 9 }},
		"wrong password":       {link: `packet_password = "secret"`, header: func(h *pkt.Header) { h.Password = "guess" }},
		"1:100/3 delivered it": {file: toss.File{Link: address("1:100/3")}},
		"shared inbound":       {file: toss.File{Shared: true}},
		"byte":                 {cut: 300},
		"copy it again":        {cut: 1},
	} {
		t.Run(reason, func(t *testing.T) {
			b, good := sampleMail(t, c.link)
			header, messages := open(good)
			if c.header != nil {
				c.header(&header)
			}
			content := packet(header, messages...).Content
			content = content[:len(content)-c.cut]
			c.file.Name, c.file.Content = good.Name, toss.Content(content)
			if report := nodetest.Must(b.Tosser.Toss(context.Background(), c.file)); report.Applied != 0 || report.Refused != 1 {
				t.Errorf("report: %s", report.Counts)
			}
			if kept := nodetest.Must(os.ReadFile(expectSetAside(t, b, reason).Path)); !bytes.Equal(kept, content) {
				t.Error("the packet was not kept as it came")
			}
			if b.Expect("demo.certificate.fnc", nil); strings.Contains(b.Logs.String(), "secret") || strings.Contains(b.Logs.String(), "guess") {
				t.Errorf("a password is in the log:\n%s", &b.Logs)
			}
		})
	}
}

func TestFileStillArrivingIsWaitedFor(t *testing.T) {
	for _, packing := range []string{bare, ""} {
		a, b := nodetest.Pair(t, packing, "")
		a.Publish(demo.Certificate(1))
		whole := a.MailFor(b)[0]
		for _, size := range []int{0, 30, 500, len(whole.Content) - 1} {
			_, err := b.Tosser.Toss(context.Background(), toss.File{Name: whole.Name, Content: toss.Content(whole.Content[:size]), Arriving: true})
			if !errors.Is(err, io.ErrUnexpectedEOF) || b.Status().SetAside != 0 {
				t.Errorf("%s cut at %d: %v", whole.Name, size, err)
			}
		}
	}
}

func TestOneBadMessageCostsNoOther(t *testing.T) {
	for reason, edit := range map[string][2]string{
		"TTL":              {`TTL="1440"`, `TTL="+440"`},
		"upgrade fnsrelay": {"FNS: 1", "FNS: 2"},
		"kind of record":   {"DEMO.LOOKUP", "DEMO.PHONEBOOK"},
		"topic":            {"1 record", "1 phonebook"},
		"belongs in":       {"DEMO.LOOKUP", "DEMO.ERROR"},
		"not among":        {"DEMO.LOOKUP", "DEMO.STATUS"},
	} {
		t.Run(reason, func(t *testing.T) {
			b, good := sampleMail(t, `areas = ["FNS.*", "!FNS.DEMO.STATUS"]`)
			header, messages := open(good)
			messages[1].Text = bytes.Replace(messages[1].Text, []byte(edit[0]), []byte(edit[1]), 1)
			if report := b.Toss(packet(header, messages...)); report.Applied != 2 || report.Refused != 1 {
				t.Errorf("report: %s", report.Counts)
			}
			b.Expect(shop, demo.Lookup("shop", 1))
			_, kept := open(spool.File{Content: nodetest.Must(os.ReadFile(expectSetAside(t, b, reason).Path))})
			if len(kept) != 1 || !bytes.Equal(kept[0].Text, messages[1].Text) {
				t.Error("the message was not kept as it came")
			}
		})
	}
}

func TestRetryKeepsWhatIsStillBadAndTakesTheRest(t *testing.T) {
	b, mail := sampleMail(t, `areas = ["FNS.DEMO.SETUP"]`)
	b.Toss(mail)
	for range 2 {
		item := expectSetAside(t, b, "not among")
		nodetest.Must(b.Tosser.Retry(context.Background(), item.Path, item.From))
	}
	item := expectSetAside(t, b, "not among")
	b.Restart(nodetest.Link("1:100/1", ""))
	if report := nodetest.Must(b.Tosser.Retry(context.Background(), item.Path, item.From)); report.Applied != 2 || b.Status().SetAside != 0 {
		t.Errorf("report: %s", report.Counts)
	}
}

func TestHeaderWithoutZonesIsFromTheLink(t *testing.T) {
	b, mail := sampleMail(t, "")
	clear(mail.Content[34:58])
	if report := b.Toss(mail); report.Applied != 3 {
		t.Errorf("report: %s", report.Counts)
	}
}

func splitUpdate(t *testing.T) (b *nodetest.Node, record []byte, files []spool.File) {
	a, b := nodetest.Pair(t, bare+"\nmax_bundle_size = 65536", "")
	binary := make([]byte, 200_000)
	_, _ = rand.Read(binary)
	record = demo.Update("device1", fnsl.PlayerVersion{1}, 1, binary)
	a.Publish(record)
	if files = a.MailFor(b); len(files) < 5 {
		t.Fatalf("only %d files", len(files))
	}
	return b, record, files
}

func TestPartsAreJoinedInAnyOrderThroughDuplicatesAndRestarts(t *testing.T) {
	b, record, files := splitUpdate(t)
	slices.Reverse(files)
	for _, file := range files[1:] {
		b.Toss(file, file)
		b.Restart(nodetest.Link("1:100/1", ""))
	}
	if b.Expect(installer, nil); b.Status().Unfinished != 1 {
		t.Error("status does not show the unfinished record")
	}
	b.Toss(files[0], files[2]) // the second is a late copy
	if b.Expect(installer, record); b.Status().Unfinished != 0 {
		t.Error("parts are left over")
	}
}

func TestAlteredPartIsSetAsideAndASecondCopyGetsThrough(t *testing.T) {
	b, record, files := splitUpdate(t)
	altered := spool.File{Name: files[1].Name, Content: bytes.Replace(files[1].Content, []byte("\r+"), []byte("\r|"), 1)}
	b.Toss(append([]spool.File{files[0], altered}, files[2:]...)...)
	expectSetAside(t, b, "hash")
	b.Toss(files...)
	b.Expect(installer, record)
}

func TestUnfinishedRecordIsGivenUpAfterAWeek(t *testing.T) {
	b, _, files := splitUpdate(t)
	b.Toss(files[0])
	for _, want := range []int{1, 0} {
		b.Clock = b.Clock.Add(4 * 24 * time.Hour)
		b.Check(b.Maintenance.Expire())
		if report := b.Status(); report.Unfinished != want || int(report.Totals.Dropped) != 1-want {
			t.Fatalf("%d unfinished, %d dropped", report.Unfinished, report.Totals.Dropped)
		}
	}
}
