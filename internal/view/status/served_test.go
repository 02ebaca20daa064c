package status_test

import (
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/statustest"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func TestStatusAndNodesSayWhoServesWhichRelease(t *testing.T) {
	const want = `
SET   RELEASE        MADE                     SERVED BY                  NOTE
shop  1797595140000  2026-12-18 11:59:00 UTC  origin, 1:100/2            winter sale
shop  1797508800000  2026-12-17 12:00:00 UTC  1:100/3 (when last heard)  new prices
`
	r := statustest.Site()
	var nodes strings.Builder
	if err := r.WriteNodes(&nodes); err != nil {
		t.Fatal(err)
	}
	for _, got := range []string{text(t, r), nodes.String()} {
		if !strings.Contains(got, want) {
			t.Errorf("got:\n%s\nwant in it:%s", got, want)
		}
	}
}

func TestLinkToASilentNodeIsDown(t *testing.T) {
	r := statustest.Site()
	if got := r.Links[1].State; got != status.Down {
		t.Errorf("the link is %s", got)
	}
	r.Links[1].State = status.Idle
	r.Nodes[2].ByHand = true
	r.ShowJudgement(heartbeat.Judgement{Nodes: r.Nodes})
	if got := r.Links[1].State; got != status.Idle {
		t.Errorf("a link that is carried by hand is %s", got)
	}
}
