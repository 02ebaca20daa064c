package toss_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestRetryStillAsksForAPasswordInASharedInbound(t *testing.T) {
	b, mail := sampleMail(t, nodetest.Link("1:100/3", "")+"[spool]\ninbound = \"shared\"")
	b.WriteFile("shared/"+mail.Name, mail.Content)
	nodetest.Must(b.Inbounds.Toss(context.Background()))
	item := expectSetAside(t, b, "shared inbound")
	nodetest.Must(b.Tosser.Retry(context.Background(), item.Path, item.From))
	expectSetAside(t, b, "shared inbound")
}

func TestFinishedRecordMakesRoomForTheRestOfItsFile(t *testing.T) {
	const maxPartCount = 10_000
	half := func(hash int) *pkt.Message {
		return &pkt.Message{Text: fmt.Appendf(nil, "AREA:FNS.DEMO.UPDATE\r\x01FNS: 1 record\r\x01FNSPART: %032x 1/2\r+half\r", hash)}
	}
	b, record, files := splitUpdate(t)
	var parts, filler []*pkt.Message
	for _, file := range files {
		_, messages := open(file)
		parts = append(parts, messages...)
	}
	last := len(parts) - 1
	for hash := range maxPartCount - last {
		filler = append(filler, half(hash))
	}
	b.Toss(packet(fromNeighbour, parts[:last]...), packet(fromNeighbour, filler...))

	file := packet(fromNeighbour, parts[last], half(maxPartCount))
	if _, err := b.Tosser.Toss(context.Background(), toss.File{Name: file.Name, Content: toss.Content(file.Content)}); err == nil {
		t.Fatal("a new set was begun beyond the limit")
	}
	b.Toss(file)
	b.Expect(installer, record)
}

// stopping is a context that ends once it has been asked so many times.
type stopping struct {
	context.Context
	left int
}

func (s *stopping) Err() error {
	if s.left--; s.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestStoppingAtAnyPointSetsNothingAside(t *testing.T) {
	b, mail := sampleMail(t, "")
	for left := 0; ; left++ {
		report, err := b.Tosser.Toss(&stopping{t.Context(), left}, toss.File{Name: mail.Name, Content: toss.Content(mail.Content)})
		if bad := nodetest.Must(b.Bad.List()); len(bad) > 0 {
			t.Fatalf("stopped at check %d, it is set aside: %s", left, bad[0].Reason)
		}
		if err == nil {
			if left < 2 || report.Applied == 0 {
				t.Errorf("after %d checks: %s", left, report.Counts)
			}
			return
		}
	}
}
