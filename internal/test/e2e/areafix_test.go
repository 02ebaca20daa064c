package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/binkdtest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const hubPassword = "between-node-and-hub"

// goOnline gives the hub a binkd that calls the nodes, and has it toss whatever
// comes in. It returns where binkd listens.
func (c *crashmail) goOnline(nodes ...*node) (host string) {
	config := binkdtest.Config{Address: must(pkt.ParseAddress(crashmailAddress)), Inbound: filepath.Join(c.dir, "in"), Outbound: filepath.Join(c.dir, "out")}
	for _, n := range nodes {
		config.Peers = append(config.Peers, binkdtest.Peer{Address: n.address(), Host: n.Listen, Password: hubPassword})
	}
	var tosser sync.WaitGroup
	tosser.Go(func() {
		var ended int64
		for tick := time.Tick(50 * time.Millisecond); c.t.Context().Err() == nil; <-tick {
			// CrashMail parks packets for a node that binkd is busy with until its next toss.
			// It names packets by the second, so a second toss within one would overwrite some.
			parked := must(filepath.Glob(filepath.Join(config.Outbound, "*.pkttmp")))
			if len(filesUnder(config.Inbound))+len(parked) == 0 || time.Now().Unix() == ended {
				continue
			}
			if output, err := exec.Command(c.program, "SETTINGS", filepath.Join(c.dir, "prefs"), "TOSS").CombinedOutput(); err != nil {
				c.t.Errorf("CrashMail: %v\n%s", err, output)
			}
			ended = time.Now().Unix()
		}
	})
	c.t.Cleanup(tosser.Wait)
	return binkdtest.Start(c.t, config).Host
}

// awaitAnswer waits for a line from the hub's robot, which answers in several messages.
func (n *node) awaitAnswer(parts ...string) {
	n.t.Helper()
	testenv.Eventually(n.t, fmt.Sprintf("%s is answered %q", n.Name, parts), func() bool {
		return hasLine(n.run("areafix", crashmailAddress, "--show"), parts...)
	})
}

func TestThreeNodesBehindCrashmail(t *testing.T) {
	testenv.Slow(t, "it waits for many runs of CrashMail")
	t.Parallel()
	s := newSite(t)
	primary, b, c := s.addPrimary(), s.add("b", "1:100/3"), s.add("c", "1:100/4")
	hub := newCrashmail(t, nil, primary, b, c)
	host := hub.goOnline(primary, b, c)
	const packetPassword, withPrimary = `packet_password = "SECRET"`, `reconcile_with = "1:100/1"`
	calls := fmt.Sprintf("host = %q\npassword = %q", host, hubPassword)
	primary.AddLink(crashmailAddress, calls, packetPassword, `reconcile_with = ["1:100/3", "1:100/4"]`)
	b.AddLink(crashmailAddress, calls, packetPassword, withPrimary)
	c.AddLink(crashmailAddress, packetPassword, withPrimary)
	binkdtest.Start(t, binkdtest.Config{Address: c.address(), Host: c.Listen, Inbound: c.Path("in"), Outbound: c.Path("out"),
		Peers: []binkdtest.Peer{{Address: must(pkt.ParseAddress(crashmailAddress)), Host: host, Password: hubPassword}}})
	c.Listen, c.Tables = "", "[spool]\ninbound = \"in\"\noutbound = \"out\"\n"+c.Tables

	// The primary asks with no daemon, b with one, and c through binkd and late,
	// so that only the rescan brings it the records.
	check(t, primary.WriteConfig())
	check(t, c.WriteConfig())
	start(b)
	asking := launch(t, b.Command("areafix", crashmailAddress))
	wantLine(t, primary.run("areafix", crashmailAddress), "Attached")
	wantLine(t, asking(0), "Attached")
	start(primary)
	primary.awaitAnswer("FNS.TEST.LOOKUP", "Attached")
	b.awaitAnswer("FNS.TEST.UPDATE", "Attached")
	records := append(lookups(100, 1), certificate(), update(100_000, 1))
	primary.run("publish", folderOf(t, records...))
	b.awaitServingOnly(records...)
	c.run("areafix", crashmailAddress)
	start(c)
	c.awaitAnswer("Rescanned 100 messages")
	c.awaitServingOnly(records...)

	primary.run("reconcile", "--timeout", "2m")
	for _, n := range []*node{primary, b, c} {
		report := n.status()
		if report.Totals.Duplicate > 0 || report.SetAside > 0 || len(filesUnder(n.Path("state", "foreign"))) > 0 {
			t.Errorf("%s: %+v, and warnings %q", n.Name, report.Totals, report.Warnings)
		}
		if strings.Contains(n.log(), "SECRET") {
			t.Errorf("%s has logged the password", n.Name)
		}
	}

	for _, n := range []*node{b, c} {
		n.stop()
		check(t, os.RemoveAll(n.Path("state")))
		check(t, os.RemoveAll(n.Path("www")))
	}
	start(b, c)
	b.awaitServingOnly(records...)
	c.awaitServingOnly(records...)
}

func TestAreaFixByHand(t *testing.T) {
	testenv.Slow(t, "it runs many commands")
	t.Parallel()
	s := newSite(t)
	primary, b := s.addPrimary(), s.add("b", "1:100/3")
	hub := newCrashmail(t, nil, primary, b)
	for n, peer := range map[*node]*node{primary: b, b: primary} {
		n.AddLink(crashmailAddress, `packet_password = "SECRET"`, fmt.Sprintf("reconcile_with = %q", peer.Address))
		check(t, n.WriteConfig())
	}
	ask := func(n *node, code int, args ...string) string {
		wantLine(t, n.run(append([]string{"areafix", crashmailAddress}, args...)...), "no answer yet")
		hub.carry(n, n)
		return n.exits(code, "areafix", crashmailAddress, "--show")
	}
	ask(primary, 0)
	records := []record{certificate(), lookup("shop", 1)}
	primary.run("publish", folderOf(t, records...))
	hub.carry(primary, b)

	wantLine(t, ask(b, 1, "+NO.SUCH.AREA"), "+NO.SUCH.AREA", "Unknown area")
	// The answer to this request comes only after the next one has been made.
	b.run("areafix", crashmailAddress, "+NO.SUCH.AREA")
	wantLine(t, ask(b, 0, "--rescan", "none"), "earlier request")
	wantLine(t, ask(b, 0), "--rescan again")
	b.wantLacking(records...)
	ask(b, 0, "--rescan", "again")
	b.wantServing(records...)
	wantLine(t, ask(b, 0, "%INFO"), "Areafix password: ***")

	b.Tables += "areafix_password = \"mistaken\"\n"
	check(t, b.WriteConfig())
	wantLine(t, ask(b, 1), "wrong password")
	hub.wantNothingBad()
}
