package pkt

import (
	"bytes"
	"encoding/binary"
	"io"
	"maps"
	"strings"
	"testing"
	"time"
)

// rawPacket lays out an empty packet by offset, apart from the code under test.
func rawPacket(texts map[int]string, words ...map[int]uint16) []byte {
	all := map[int]uint16{0: 2, 2: 3, 18: 2, 20: 10, 22: 20}
	for _, more := range words {
		maps.Copy(all, more)
	}
	packet := make([]byte, 60)
	for at, word := range all {
		binary.LittleEndian.PutUint16(packet[at:], word)
	}
	for at, text := range texts {
		copy(packet[at:], text)
	}
	return packet
}

type words = map[int]uint16

var (
	plusWords = words{34: 1, 36: 2, 40: 0x0100, 44: 0x0001, 46: 1, 48: 2}
	dateWords = words{4: 2026, 6: 11, 8: 31, 10: 23, 12: 59, 14: 58}
	created   = time.Date(2026, time.December, 31, 23, 59, 58, 0, time.UTC)
)

func TestHeaderForms(t *testing.T) {
	for _, c := range []struct {
		name   string
		packet []byte
		want   string
	}{
		{"no zones", rawPacket(nil), "2 0:10/2 0:20/3"},
		{"rubbish in the filler", rawPacket(map[int]string{38: "abcdefghijklmnopqrst"}, words{34: 1, 36: 2}), "2 1:10/2 2:20/3"},
		{"points", rawPacket(nil, plusWords, words{50: 5, 52: 6}), "2+ 1:10/2.5 2:20/3.6"},
		{"first zone pair only", rawPacket(nil, plusWords, words{46: 0, 48: 0}), "2+ 1:10/2 2:20/3"},
		{"second zone pair only", rawPacket(nil, plusWords, words{34: 0, 36: 0}), "2+ 1:10/2 2:20/3"},
		{"RFC-822 bit in one word", rawPacket(nil, plusWords, words{44: 0x8001, 50: 5}), "2+ 1:10/2.5 2:20/3"},
		{"capability words differ", rawPacket(nil, plusWords, words{40: 0, 50: 5}), "2 1:10/2 2:20/3"},
		{"auxNet from a node", rawPacket(nil, plusWords, words{38: 77}), "2+ 1:10/2 2:20/3"},
		{"auxNet beside a true net", rawPacket(nil, plusWords, words{38: 77, 50: 5}), "2+ 1:10/2.5 2:20/3"},
		{"domains", rawPacket(map[int]string{38: "FidoNet", 46: "eightlen"}, words{4: 5, 6: 6, 16: 2, 34: 1, 36: 2}), "2.2 1:10/2.5@fidonet 2:20/3.6@eightlen"},
		{"rubbish for a domain", rawPacket(map[int]string{38: "\x1b[2J"}, words{16: 2, 34: 1, 36: 2}), "2.2 1:10/2 2:20/3"},
	} {
		h, _, err := readAll(c.packet)
		if got := h.Format.String() + " " + h.From.String() + " " + h.To.String(); err != nil || got != c.want {
			t.Errorf("%s: got %s, %v; want %s", c.name, got, err, c.want)
		}
	}
}

func TestPointIsNotFromNet65535(t *testing.T) {
	h, _, err := readAll(rawPacket(nil, plusWords, words{20: 65535, 38: 5020, 50: 5}))
	if err != nil || h.From != address(t, "1:5020/2.5") {
		t.Errorf("got %v, %v", h.From, err)
	}
}

func TestWrittenHeader(t *testing.T) {
	h := Header{From: address(t, "1:10/2.5"), To: address(t, "2:20/3.6"), Created: created, Password: "12345678", Format: Type2Plus, Product: 0xFE}
	want := rawPacket(map[int]string{26: "12345678"}, plusWords, dateWords, words{24: 0xFE, 50: 5, 52: 6})
	if got := pack(t, h); !bytes.Equal(got, want) {
		t.Errorf("wrote\n% x, want\n% x", got, want)
	}
	if got, _, err := readAll(want); err != nil || got != h {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestImpossibleHeaderDateIsZero(t *testing.T) {
	for _, wrong := range []words{{6: 12}, {8: 0}, {8: 32}, {10: 24}} {
		if h, _, err := readAll(rawPacket(nil, dateWords, wrong)); err != nil || !h.Created.IsZero() {
			t.Errorf("%v: got %v, %v", wrong, h.Created, err)
		}
	}
}

func TestLongPasswordDoesNotOverrunTheHeader(t *testing.T) {
	_, err := NewWriter(io.Discard, Header{Password: "ninebytes"})
	if err == nil || !strings.Contains(err.Error(), "at most 8 bytes") || strings.Contains(err.Error(), "ninebytes") {
		t.Errorf("got %v", err)
	}
}

func TestHasPassword(t *testing.T) {
	for _, c := range []struct {
		packed, agreed string
		want           bool
	}{
		{"", "", true},
		{"SECRETAZ", "secretaz", true},
		{"abc\x00junk", "ABC", true},
		{"", "secret", false},
		{"secret", "", false},
		{"secre", "secret", false},
		{"12345678", "123456789", false},
		{"@[", "`{", false},
		{"\xc0", "\xe0", false},
	} {
		h, _, err := readAll(rawPacket(map[int]string{26: c.packed}, plusWords))
		if err != nil || h.HasPassword(c.agreed) != c.want {
			t.Errorf("%q against %q: want %v (%v)", c.packed, c.agreed, c.want, err)
		}
	}
}
