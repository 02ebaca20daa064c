package problem

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/pkt"
)

var hub = pkt.Address{Zone: 1, Net: 100, Node: 2}

func TestEveryPlaceholderIsFilledIn(t *testing.T) {
	for code := range sentences {
		p := Problem{Code: code, Detail: "x", Names: []string{"x"}, Causes: []Problem{{Code: NeverReported}}}
		if got := p.String(); got == "" || strings.Contains(got, "$") {
			t.Errorf("%s reads %q", code, got)
		}
	}
}

func TestSentences(t *testing.T) {
	differs := Problem{Code: AreaDiffers, Subject: "SET.SHOP", Node: hub, Count: 1, Want: 2}
	for want, p := range map[string]Problem{
		"":                                 {},
		"mirror /www is 1 change behind":   {Code: MirrorBehind, Subject: "/www", Count: 1},
		"mirror /www is 12 changes behind": {Code: MirrorBehind, Subject: "/www", Count: 12},
		"source $HOME: ${subject}":         {Code: SourceFailed, Subject: "$HOME", Detail: "${subject}"},
		"a, b, c, …":                       {Code: InboundStuck, Names: []string{"a", "b", "c", "d"}},

		"link 1:100/2 (hub) has yet to take 1 spooled file and 5 more changes": {
			Code: LinkBacklog, Node: hub, NodeName: "hub", Count: 5, Files: 1,
		},
		"node 1:100/2 (hub) is behind: SET.SHOP differs from that of 1:100/2 (1 items against 2)": {
			Code: NodeBehind, Node: hub, NodeName: "hub", Causes: []Problem{differs},
		},
	} {
		if got := p.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestKeyIgnoresCounts(t *testing.T) {
	behind := func(path string, count int) Problem { return Problem{Code: MirrorBehind, Subject: path, Count: count} }
	received := func(p Problem) Problem { return FromSentence(p.String()) }
	stalled := Problem{Code: MirrorStalled, Subject: "/www1"}
	for name, c := range map[string]struct {
		a, b Problem
		want bool
	}{
		"another count":     {behind("/www1", 1), behind("/www1", 20), true},
		"another subject":   {behind("/www1", 2), behind("/www2", 2), false},
		"another code":      {behind("/www1", 2), stalled, false},
		"the same sentence": {received(behind("/www1", 2)), received(behind("/www1", 2)), true},
		"another sentence":  {received(behind("/www1", 2)), received(behind("/www2", 2)), false},
	} {
		if got := c.a.Key() == c.b.Key(); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestJSONIsTheSentence(t *testing.T) {
	text, err := json.Marshal(Problem{Code: NeverReported})
	if err != nil || string(text) != `"it has never reported"` {
		t.Fatalf("got %s, %v", text, err)
	}
	var p Problem
	if err := json.Unmarshal(text, &p); err != nil || p.String() != "it has never reported" {
		t.Errorf("read back as %q, %v", p, err)
	}
}
