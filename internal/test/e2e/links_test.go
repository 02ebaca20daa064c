package e2e

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// newPin gives the node a new key, and returns the line that pins it.
func (n *node) newPin() string {
	n.t.Helper()
	check(n.t, os.WriteFile(n.Path("node.key"), must(binkp.GenerateIdentity()), 0o600))
	n.Settings = `node_key = "node.key"`
	check(n.t, n.WriteConfig())
	return fmt.Sprintf("pin = %q", regexp.MustCompile(`sha256:[0-9a-f]{64}`).FindString(n.run("config", "check")))
}

func TestPinnedLink(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	primary, b := s.addPrimary(), s.add("b", "1:100/2")
	primaryPin, bPin := primary.newPin(), b.newPin()
	primary.Calls(b.Node, bPin, primaryPin)
	start(b, primary)
	primary.put(certificate())
	b.awaitServing(certificate())
	if !primary.status().Links[0].TLS || !b.status().Links[0].TLS {
		t.Error("the session is not TLS")
	}

	// The password stays right throughout, so only the pin keeps the link down.
	b.stop()
	withheld := lookup("withheld", 1)
	primary.put(withheld)
	primary.awaitServing(withheld)
	newPin := b.newPin()
	start(b)
	primary.awaitProblem("link 1:100/2 is down", "pin")
	b.wantLacking(withheld)

	b.stop()
	pinned := b.Tables
	b.Tables, b.Settings = strings.Replace(b.Tables, primaryPin, "", 1), ""
	start(b)
	primary.reload() // which forgets the last error
	primary.awaitProblem("link 1:100/2 is down", "TLS")
	b.wantLacking(withheld)

	b.Tables, b.Settings = pinned, primary.Settings
	primary.Tables = strings.Replace(primary.Tables, bPin, newPin, 1)
	b.reload()
	primary.reload()
	b.awaitServing(withheld)
}

func TestHeldMailWaitsForTheCall(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	primary, held, other := s.addPrimary(), s.add("held", "1:100/2"), s.add("other", "1:100/3")
	primary.Calls(held.Node, "hold = true", "")
	primary.Calls(other.Node, "", "")
	start(held, other, primary)
	primary.put(certificate())
	other.awaitServing(certificate())
	primary.awaitProblem("link 1:100/2 has yet to take 1 spooled file")
	if link := held.status().Links[0]; link.State != status.Idle || !link.LastSession.IsZero() {
		t.Errorf("a link on hold was called: %+v", link)
	}

	held.Tables += fmt.Sprintf("host = %q\n", primary.Listen)
	held.reload()
	held.awaitServing(certificate())
}

func TestLargestRecordCrossesALinkThatKeepsDropping(t *testing.T) {
	t.Parallel()
	size, limit := testenv.Size(8<<20, 1<<20), testenv.Size(1_000_000, 125_000)
	primary, b := pair(t)
	var drops atomic.Int64
	interpose(t, primary, b, int64(limit), func() { drops.Add(1) })
	start(b, primary)
	large := update(size, 1)
	primary.put(large)
	b.awaitServingOnly(large)
	t.Logf("%d bytes crossed with %d drops", len(large.raw), drops.Load())
	if drops.Load() < 5 {
		t.Errorf("the link dropped only %d times", drops.Load())
	}
	if report := b.awaitInStep(); report.SetAside > 0 {
		t.Errorf("some of it was set aside: %+v", report.Refusals)
	}
}
