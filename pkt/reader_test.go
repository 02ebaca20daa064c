package pkt

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func pack(t testing.TB, h Header, messages ...*Message) []byte {
	t.Helper()
	var out bytes.Buffer
	w, err := NewWriter(&out, h)
	must(t, err)
	for _, m := range messages {
		must(t, w.Write(m))
	}
	must(t, w.Close())
	return out.Bytes()
}

func readAll(packet []byte) (Header, []*Message, error) { return readFrom(bytes.NewReader(packet)) }

func readFrom(in io.Reader) (Header, []*Message, error) {
	r, err := NewReader(in)
	if err != nil {
		return Header{}, nil, err
	}
	var messages []*Message
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return r.Header(), messages, nil
		}
		if err != nil {
			return r.Header(), messages, err
		}
		messages = append(messages, m)
	}
}

// withMessages returns a packet whose messages go on, from the date, as given.
func withMessages(rests ...string) []byte {
	packet := rawPacket(nil)[:58]
	for _, rest := range rests {
		packet = append(packet, "\x02\x00\x01\x00\x02\x00\x0a\x00\x14\x00\x01\x10\x07\x00"+rest...)
	}
	return append(packet, 0, 0)
}

const (
	packedDate = "31 Dec 26  23:59:58\x00"
	packedRest = "All\x00Sysop\x00Hello\x00text\r\x00"
)

var sample = &Message{
	From: NetNode{10, 1}, To: NetNode{20, 2}, Attributes: Private | ReturnReceiptRequest, Cost: 7,
	Date: "31 Dec 26  23:59:58", ToName: "All", FromName: "Sysop", Subject: "Hello", Text: []byte("text\r"),
}

func wantFault(t *testing.T, err error, offset int, text string) {
	t.Helper()
	fault, ok := errors.AsType[*ReadError](err)
	if !ok || fault.Offset != int64(offset) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q at offset %d", err, text, offset)
	}
}

func TestMessageLayout(t *testing.T) {
	packet := withMessages(packedDate + packedRest)
	_, messages, err := readFrom(iotest.OneByteReader(bytes.NewReader(packet)))
	if err != nil || !reflect.DeepEqual(messages, []*Message{sample}) {
		t.Errorf("read %+v, %v", messages, err)
	}
	if got := pack(t, Header{}, sample); !bytes.Equal(got[58:], packet[58:]) {
		t.Errorf("wrote %q, want %q", got[58:], packet[58:])
	}
}

func TestPacketThatBreaksHalfwayNeverEndsCleanly(t *testing.T) {
	packet := pack(t, Header{}, sample, sample)
	for size := range len(packet) {
		_, _, err := readAll(packet[:size])
		wantFault(t, err, size, "the packet ends")
		if !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%d bytes: %v is not io.ErrUnexpectedEOF", size, err)
		}
	}
}

func TestInputErrorIsPassedOn(t *testing.T) {
	errDisk := errors.New("disk failed")
	packet := pack(t, Header{}, sample)
	for size := range len(packet) + 1 {
		_, _, err := readFrom(io.MultiReader(bytes.NewReader(packet[:size]), iotest.ErrReader(errDisk)))
		if !errors.Is(err, errDisk) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("after %d bytes: got %v", size, err)
		}
	}
	// This reader fails once only, right after the terminator.
	if _, _, err := readFrom(iotest.TimeoutReader(bytes.NewReader(packet))); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestEmptyAndOddDates(t *testing.T) {
	long := strings.Repeat("long text\r", readBufferSize/5)
	for packed, want := range map[string]string{
		strings.Repeat("\x00", 20):       "",
		strings.Repeat(" ", 19) + "\x00": "",
		"\x00":                           "",
		"\x001 Dec 26  23:59:58\x00":     "",
		"1 Dec 26  23:59:58\x00":         "1 Dec 26  23:59:58",
		"1 Dec 26  23:59:58\x00\x00":     "1 Dec 26  23:59:58",
		"1 Dec 26 23:59\x00junk\x00":     "1 Dec 26 23:59",
		"Thu 31 Dec 26 23:59\x00":        "Thu 31 Dec 26 23:59",
		"31 Dec 126  23:59:58":           "31 Dec 126  23:59:58",
		"31 Dec 126  23:59:58\x00":       "31 Dec 126  23:59:58",
		"31 Dec 2026  23:59:58\x00":      "31 Dec 2026  23:59:58",
	} {
		for _, text := range []string{"text\r", long} {
			message := packed + "All\x00Sysop\x00Hello\x00" + text + "\x00"
			_, messages, err := readAll(withMessages(message, message))
			if err != nil || len(messages) != 2 {
				t.Errorf("%q: got %d messages, %v", packed, len(messages), err)
			}
			for _, m := range messages {
				if m.Date != want || m.ToName != "All" || string(m.Text) != text {
					t.Errorf("%q: got date %q, to-name %q, text %.20q", packed, m.Date, m.ToName, m.Text)
				}
			}
		}
	}
}

func TestPaddedDateInLastMessageWithoutText(t *testing.T) {
	for _, date := range []string{"1 Dec 26  23:59:58", "1 Dec 26 23:59:58", "31 Dec 26  23:59"} {
		for _, names := range [][3]string{{"All", "Sysop", "file.zip"}, {"All", "Sysop", ""}, {"All", "", ""}} {
			field := date + strings.Repeat("\x00", len(packedDate)-len(date))
			_, messages, err := readAll(withMessages(field + strings.Join(names[:], "\x00") + "\x00\x00"))
			if err != nil || len(messages) != 1 || messages[0].packedNames() != names || len(messages[0].Text) > 0 {
				t.Errorf("%q, %q: got %d messages, with other fields or %v", date, names, len(messages), err)
			}
		}
	}
}

func TestUnpaddedDateInMessageThatEndsWithTheLookAhead(t *testing.T) {
	const start = "\x00All\x00Sysop\x00Hello\x00"
	for size := dateLookAhead - 3; size <= dateLookAhead+1; size++ {
		text := strings.Repeat("x", size-len(start)-1)
		_, messages, err := readAll(withMessages(start+text+"\x00", packedDate+packedRest))
		if err != nil || len(messages) != 2 || string(messages[0].Text) != text {
			t.Errorf("%d bytes: got %d messages, %v", size, len(messages), err)
		}
	}
}

func TestPaddingAfterTheTerminator(t *testing.T) {
	for _, tail := range []string{"\x00", "\r\n", "left over", strings.Repeat("\x1a", 1023), strings.Repeat("\x00", 100000)} {
		if _, messages, err := readAll(append(pack(t, Header{}, sample), tail...)); err != nil || len(messages) != 1 {
			t.Errorf("%.20q: got %d messages, %v", tail, len(messages), err)
		}
	}
}

func TestMailAfterTheTerminatorIsNotLostUnnoticed(t *testing.T) {
	packet := pack(t, Header{}, sample)
	for _, tail := range [][]byte{packet[HeaderSize:], packet, append(make([]byte, 512), strings.Repeat("text", 100)...)} {
		_, _, err := readAll(slices.Concat(packet, tail))
		wantFault(t, err, len(packet), "more data follows its terminator")
	}
}

func TestDamage(t *testing.T) {
	_, _, err := readAll(rawPacket(nil, words{18: 3}))
	wantFault(t, err, 18, "not a type 2 packet")

	packet := pack(t, Header{}, sample, sample)
	second := HeaderSize + sample.PackedSize()
	packet[second] = 9
	_, messages, err := readAll(packet)
	wantFault(t, err, second, "found 0x0009 where a message")
	if len(messages) != 1 || errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %d messages, then %v", len(messages), err)
	}

	_, _, err = readAll(withMessages(packedDate + strings.Repeat("n", 256) + packedRest))
	wantFault(t, err, 92, "to-name runs on")
}

func TestMaxTextSize(t *testing.T) {
	const limit = 3 * readBufferSize
	fits, over := &Message{Text: bytes.Repeat([]byte{'x'}, limit)}, &Message{Text: bytes.Repeat([]byte{'x'}, limit+1)}
	r, err := NewReader(bytes.NewReader(pack(t, Header{}, fits, over, sample)))
	must(t, err)
	r.MaxTextSize = limit
	_, err = r.Next()
	must(t, err)
	for range 2 { // the error stays
		_, err = r.Next()
		wantFault(t, err, HeaderSize+fits.PackedSize()+37, "over the limit")
	}
}
