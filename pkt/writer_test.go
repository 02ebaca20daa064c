package pkt

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestRandomMessagesRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func() uint16 { return uint16(random.Uint32()) }
	text := func(most int) (b []byte) {
		for range random.IntN(most + 1) {
			b = append(b, byte(1+random.IntN(255))) // LF, 0x8D and ^A among them
		}
		return b
	}
	var want []*Message
	size := 60
	for i := range 200 {
		m := &Message{
			From: NetNode{word(), word()}, To: NetNode{word(), word()}, Attributes: Attribute(word()), Cost: word(),
			Date:   strings.TrimRight(string(text(19)), " "),
			ToName: string(text(35)), FromName: string(text(35)), Subject: string(text(71)),
			Text: text(1 << (i % 18)),
		}
		want, size = append(want, m), size+m.PackedSize()
	}
	packet := pack(t, Header{}, want...)
	_, got, err := readAll(packet)
	must(t, err)
	if !reflect.DeepEqual(got, want) || len(packet) != size {
		t.Errorf("read %d messages from %d bytes, which differ from the %d in %d", len(got), len(packet), len(want), size)
	}
}

func TestOverlongFieldsAreReadWholeAndWrittenToSize(t *testing.T) {
	long := strings.Repeat("x", 100)
	_, messages, err := readAll(withMessages("31 Dec 2026  23:59:58\x00" + strings.Repeat(long+"\x00", 4)))
	must(t, err)
	if m := messages[0]; m.ToName != long || m.Subject != long {
		t.Fatalf("read %+v", m)
	}
	want := withMessages(packedDate + long[:35] + "\x00" + long[:35] + "\x00" + long[:71] + "\x00" + long + "\x00")
	if got := pack(t, Header{}, messages...); !bytes.Equal(got[58:], want[58:]) || len(got) != 60+messages[0].PackedSize() {
		t.Errorf("wrote %q", got[58:])
	}
}

func TestRefusedMessageLeavesThePacketWhole(t *testing.T) {
	var out bytes.Buffer
	w, err := NewWriter(&out, Header{})
	must(t, err)
	for _, m := range []*Message{{Text: []byte("a\x00b")}, {Subject: "\x00"}, {Date: "\x00"}} {
		if w.Write(m) == nil {
			t.Errorf("%+v was accepted", m)
		}
	}
	must(t, errors.Join(w.Write(sample), w.Close(), w.Close()))
	if err := w.Write(sample); !errors.Is(err, errClosed) {
		t.Errorf("writing after Close gave %v", err)
	}
	if !bytes.Equal(out.Bytes(), pack(t, Header{}, sample)) {
		t.Errorf("wrote %q", out.Bytes())
	}
}

func TestOutputErrorIsReported(t *testing.T) {
	reader, out := io.Pipe()
	must(t, reader.Close())
	w, err := NewWriter(out, Header{})
	must(t, err)
	if err := w.Write(&Message{Text: bytes.Repeat([]byte{'x'}, 1<<20)}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("Write gave %v", err)
	}
	if err := w.Close(); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("Close gave %v", err)
	}
}

// BenchmarkToss writes and reads echomail with all that a tosser asks of it.
func BenchmarkToss(b *testing.B) {
	const count = 1000
	m := *sample
	m.Text = []byte("AREA:NEWS\r\x01MSGID: 1:100/1 00000001\r" + strings.Repeat(strings.Repeat("x", 69)+"\r", 16) +
		" * Origin: hub (1:100/1)\rSEEN-BY: 100/1 2 3\r\x01PATH: 100/1 2\r")
	var out bytes.Buffer
	for b.Loop() {
		w, _ := NewWriter(&out, Header{})
		for range count {
			_ = w.Write(&m)
		}
		must(b, w.Close())
		_, messages, err := readFrom(&out)
		must(b, err)
		for _, m := range messages {
			_, _ = m.Area()
			_, _ = m.Kludge("MSGID")
			_, _ = m.SeenBy(), m.Path()
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/message")
}
