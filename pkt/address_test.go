package pkt

import (
	"slices"
	"strings"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func address(t testing.TB, s string) Address {
	t.Helper()
	a, err := ParseAddress(s)
	must(t, err)
	return a
}

func TestParseAddress(t *testing.T) {
	for _, c := range []struct {
		text, canonical string
		want            Address
	}{
		{"1:100/2", "1:100/2", Address{1, 100, 2, 0, ""}},
		{"1:100/2.0", "1:100/2", Address{1, 100, 2, 0, ""}},
		{"21:1/141.7@FsxNet", "21:1/141.7@fsxnet", Address{21, 1, 141, 7, "fsxnet"}},
		{"2:5020/1@fidonet.org", "2:5020/1@fidonet.org", Address{2, 5020, 1, 0, "fidonet.org"}},
		{"65535:65535/65535.65535", "65535:65535/65535.65535", Address{65535, 65535, 65535, 65535, ""}},
	} {
		var got Address
		must(t, got.UnmarshalText([]byte(c.text)))
		if text, _ := got.MarshalText(); got != c.want || string(text) != c.canonical {
			t.Errorf("%s: got %#v, written %s", c.text, got, text)
		}
	}
}

func TestBadAddressNamesCauseAndForm(t *testing.T) {
	for text, cause := range map[string]string{
		"": "no zone", "100/2": "no zone", "1:100": "no node", "0:1/2": "the zone", "-1:1/2": "the zone", "1 :1/2": "the zone",
		"1:65536/2": "the net", "1:/2": "the net", "1:1/+2": "the node", "1:1/2/3": "the node",
		"1:1/2.": "the point", "1:1/2.3.4": "the point", "1:1/2@": "the domain", "1:1/2@a/b": "the domain", "1:1/2@..": "the domain",
	} {
		_, err := ParseAddress(text)
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "zone:net/node") {
			t.Errorf("%q: got %v, want %q and the right form", text, err, cause)
		}
	}
}

func TestZeroAddressRoundTrips(t *testing.T) {
	text, _ := Address{}.MarshalText()
	got := address(t, "1:1/1")
	if err := got.UnmarshalText(text); err != nil || !got.IsZero() {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestNodeZeroIsAnAddress(t *testing.T) {
	host := address(t, "1:100/0")
	m := new(Message)
	m.SetAddresses(host, host)
	h, messages, err := readAll(pack(t, Header{From: host, To: host}, m))
	must(t, err)
	from, to := messages[0].Addresses(h, address(t, "9:9/9"))
	if host.IsZero() || h.From != host || h.To != host || from != host || to != host {
		t.Errorf("the packet is from %v to %v, the message from %v to %v", h.From, h.To, from, to)
	}
	echo := Message{Text: AppendSeenBy(nil, []NetNode{host.NetNode()})}
	if got := echo.SeenBy(); !slices.Equal(got, []NetNode{{100, 0}}) {
		t.Errorf("SEEN-BY is %v", got)
	}
}

func TestCompare(t *testing.T) {
	ascending := strings.Fields("1:2/9 1:10/1 1:10/2 1:10/2@a 1:10/2.1 2:1/1")
	for i, a := range ascending {
		for j, b := range ascending {
			if got := address(t, a).Compare(address(t, b)); (got < 0) != (i < j) || (got == 0) != (i == j) {
				t.Errorf("%s against %s gives %d", a, b, got)
			}
		}
	}
}
