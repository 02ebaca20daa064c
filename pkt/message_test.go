package pkt

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// withText makes a message in which ^ stands for SOH and | for CR.
func withText(text string) *Message {
	return &Message{From: NetNode{10, 1}, To: NetNode{20, 2}, Text: []byte(strings.NewReplacer("^", "\x01", "|", "\r").Replace(text))}
}

func wantText(t *testing.T, got []byte, want string) {
	t.Helper()
	if want := withText(want).Text; string(got) != string(want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestTime(t *testing.T) {
	for _, c := range []struct{ date, text, want string }{
		{FormatDate(created), "", "2026-12-31T23:59:58Z"},
		{"01 Jan 79  00:00:00", "", "2079-01-01T00:00:00Z"},
		{"01 Jan 80  00:00:00", "", "1980-01-01T00:00:00Z"},
		{"Wed  1 Jan 86 02:34", "", "1986-01-01T02:34:00Z"},
		{" 1 JAN 2026 2:34:56", "", "2026-01-01T02:34:56Z"},
		{"15 Aug 25  14:41:09", "^TZUTC: 1200|", "2025-08-15T14:41:09+12:00"},
		{"15 Aug 25  14:41:09", "^TZUTC: +0100|", "2025-08-15T14:41:09+01:00"},
		{"15 Aug 25  14:41:09", "^TZUTCINFO: -0330|", "2025-08-15T14:41:09-03:30"},
		{"15 Aug 25  14:41:09", "^TZUTC: soon|", "2025-08-15T14:41:09Z"},
		{"", "", ""},
		{"31 Feb 25  14:41:09", "", ""},
	} {
		m := withText(c.text)
		m.Date = c.date
		if got, ok := m.Time(); ok != (c.want != "") || ok && got.Format(time.RFC3339) != c.want {
			t.Errorf("%q %q: got %v, %v; want %s", c.date, c.text, got, ok, c.want)
		}
	}
}

func TestAttributeBits(t *testing.T) {
	if got := Attribute(0xF811).String(); got != "private file-attached file-request receipt-request is-receipt audit-request update-request" {
		t.Errorf("got %s", got)
	}
	if got := Private | FileAttached | FileRequest | ReturnReceiptRequest | IsReturnReceipt | AuditRequest | FileUpdateRequest; got != 0xF811 {
		t.Errorf("got %#x", uint16(got))
	}
}

func TestKludge(t *testing.T) {
	m := withText("^TZUTCINFO: 1|^MSGID: a 1|\n^INTL b c|in the ^MIDDLE: x|^MSGID: second|^BARE|^COLON:|^LAST:open")
	for name, want := range map[string]string{"MSGID": "a 1", "msgid:": "a 1", "INTL": "b c", "BARE": "", "COLON": "", "LAST": "open"} {
		if got, ok := m.Kludge(name); !ok || got != want {
			t.Errorf("%s: got %q, %v", name, got, ok)
		}
	}
	for _, name := range []string{"TZUTC", "MIDDLE", "REPLY"} {
		if got, ok := m.Kludge(name); ok {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestArea(t *testing.T) {
	for text, want := range map[string]string{
		"AREA:News|body": "NEWS", "^AREA: news |\n": "NEWS", "AREA:a\xe0": "A\xe0", "": "", "|AREA:NEWS|": "", "^INTL x|AREA:NEWS|": "",
	} {
		if got, ok := withText(text).Area(); got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %v", text, got, ok)
		}
	}
}

func TestTrailer(t *testing.T) {
	for text, want := range map[string]string{
		"body|SEEN-BY: 10/1 2 20/4|SEEN-BY: 20/5|^PATH: 20/4 10/1|^PATH: 10/2|": "[10/1 10/2 20/4 20/5] [20/4 10/1 10/2]",
		"body|\nSEEN-BY: 10/1|\nSEEN-BY: 2|\n^PATH: 10/1|\n|\n":                 "[10/1 10/2] [10/1]",
		"body|^SEEN-BY: 10/1|^ZPTH: 1:2/3|^PATH: 10/1":                          "[10/1] [10/1]",
		"SEEN-BY: 7 1:10/1 2.0 3.5 x 70000 4 x/1 5|":                            "[10/1 10/2 10/4] []",
		"SEEN-BY: 9/9|^PATH: 9/9| * Origin: x|SEEN-BY: 10/1|":                   "[10/1] []",
		"SEEN-BY: 9/9||SEEN-BY: 10/1|":                                          "[10/1] []",
		"SEEN-BY: 9/9|body|":                                                    "[] []",
		"PATH: 9/9|":                                                            "[] []",
		"":                                                                      "[] []",
	} {
		m := withText(text)
		if got := fmt.Sprint(m.SeenBy(), m.Path()); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestAppendTrailer(t *testing.T) {
	nodes := []NetNode{{20, 4}, {10, 2}, {10, 1}, {10, 2}}
	wantText(t, AppendPath(AppendSeenBy([]byte("open"), nodes), nodes), "open|SEEN-BY: 10/1 2 20/4|^PATH: 20/4 10/2 1 2|")
	wantText(t, AppendPath(AppendSeenBy([]byte("open"), nil), nil), "open")

	var many []NetNode
	for i := range uint16(500) {
		many = append(many, NetNode{1 + i/40*5000, i * 131})
	}
	m := Message{Text: AppendPath(AppendSeenBy(nil, many), many)}
	if !slices.Equal(m.SeenBy(), many) || !slices.Equal(m.Path(), many) {
		t.Error("500 nodes did not come back")
	}
	for line := range strings.SplitSeq(strings.TrimSuffix(string(m.Text), "\r"), "\r") {
		if len(line) > 79 || !strings.Contains(strings.Fields(line)[1], "/") {
			t.Errorf("%q is too long or does not start with a net", line)
		}
	}
}

func TestAddresses(t *testing.T) {
	for _, c := range []struct {
		text       string
		packetZone uint16
		want       string
	}{
		{"^INTL 2:20/2 1:10/1|", 5, "1:10/1 2:20/2"},
		{"^INTL 2:345/6 1:123/4|^FMPT 5|^TOPT 7|", 5, "1:123/4.5 2:345/6.7"}, // the header names a gate
		{"^INTL: 2:20/2.7@fidonet  1:10/1@fidonet|", 5, "1:10/1 2:20/2.7"},
		{"^TOPT 7|", 5, "5:10/1 5:20/2.7"},
		{"", 0, "9:10/1 9:20/2"},
		{"^INTL 2:20/2|^FMPT x|^TOPT 65536|", 5, "5:10/1 5:20/2"},
		{"^INTL 20/2 1:10/1|", 0, "9:10/1 9:20/2"},
	} {
		h := Header{From: Address{Zone: c.packetZone}, To: Address{Zone: 6}}
		if got := fmt.Sprint(withText(c.text).Addresses(h, address(t, "9:9/9"))); got != c.want {
			t.Errorf("%q: got %s, want %s", c.text, got, c.want)
		}
	}
}

func TestSetAddresses(t *testing.T) {
	for _, c := range []struct{ from, to, before, after string }{
		{"1:2/3.4@net", "5:6/7.8", "body", "^INTL 5:6/7 1:2/3|^FMPT 4|^TOPT 8|body"},
		{"1:2/3", "5:6/7.8", "^X: 1|^TOPT 1|^FMPT 2|a\n\x8d|^INTL old|^INTL again|^Y", "^X: 1|^TOPT 8|a\n\x8d|^INTL 5:6/7 1:2/3|^Y"},
		{"1:2/3.4", "5:6/7", "^INTL old|body|", "^INTL 5:6/7 1:2/3|^FMPT 4|body|"},
		{"1:2/3", "5:6/7", "^FMPT 4|AREA:NEWS|^INTL old|", "|AREA:NEWS|^INTL 5:6/7 1:2/3|"},
		{"1:2/3.4", "5:6/7", "AREA:NEWS|body|", "AREA:NEWS|body|"},
	} {
		m := withText(c.before)
		former := m.Text
		m.SetAddresses(address(t, c.from), address(t, c.to))
		wantText(t, m.Text, c.after)
		wantText(t, former, c.before)
		if m.From != (NetNode{2, 3}) || m.To != (NetNode{6, 7}) {
			t.Errorf("the header is from %v to %v", m.From, m.To)
		}
	}
}

func TestVia(t *testing.T) {
	const before = "^Via 21:1/100 @20250815.064649.UTC hpt/lnx 1.9|^VIA Tosser 1.0 2:5/6.7@fidonet, 1 Jan 1999 12:00|^Via nowhere|open"
	m := withText(before)
	m.AddVia(address(t, "1:2/3"), created.In(time.FixedZone("", 3600)), "a long program", "1.0\r")
	wantText(t, m.Text, before+"|^Via 1:2/3 @20261231.235958.UTC a_long_pro 1.0_|")
	if got := fmt.Sprint(m.Vias()); got != "[21:1/100 2:5/6.7 1:2/3]" {
		t.Errorf("got %s", got)
	}
}
