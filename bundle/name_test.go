package bundle

import (
	"strings"
	"testing"
	"time"
)

func TestRecogniseNames(t *testing.T) {
	for _, c := range []struct {
		names              string
		isBundle, isPacket bool
	}{
		{"0000ffff.mo0 0000FFFF.SU9 00000001.We0 12345678.saZ 0000p071.tha", true, false},
		{"0000ffff.pkt 0000FFFF.PKT record0001.pkt", false, true},
		{"0000ffff.mo 0000ffff.mo10 0000ffff.xx0 000ffff.mo0 ../0ffff.mo0 0000ffff.mo_", false, false},
		{".pkt .hidden.pkt a/b.pkt a\\b.pkt a.pkt.tmp 0000ffff.out", false, false},
	} {
		for name := range strings.FieldsSeq(c.names) {
			if IsName(name) != c.isBundle || IsPacketName(name) != c.isPacket {
				t.Errorf("%s: IsName = %v, IsPacketName = %v", name, IsName(name), IsPacketName(name))
			}
		}
	}
}

func TestName(t *testing.T) {
	for sequence, want := range map[int]string{0: "00abcdef.su0", 9: "00abcdef.su9", 10: "00abcdef.sua", 36: "00abcdef.su0", -1: "00abcdef.suz"} {
		if got := Name(0xABCDEF, time.Sunday, sequence); got != want {
			t.Errorf("sequence %d: got %s, want %s", sequence, got, want)
		}
	}
	for day := range time.Weekday(7) {
		if name := Name(1, day, 0); !IsName(name) {
			t.Errorf("%s is not recognised", name)
		}
	}
}

func TestFormatText(t *testing.T) {
	var got Format
	for want := ZIP; want <= RAR; want++ {
		text, _ := want.MarshalText()
		if err := got.UnmarshalText(text); err != nil || got != want {
			t.Errorf("%s gave %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"tar", "packet", "unknown", ""} {
		wantError(t, got.UnmarshalText([]byte(text)), "write zip, arc, arj, lha or rar")
	}
}
