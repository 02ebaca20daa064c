package heartbeat_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestDeadLeafIsUnknownWithinThreeReportsAndRecovers(t *testing.T) {
	t.Parallel()
	w := chain(t, 4, "", "")
	w.expectAllInStep()
	w.down[w.nodes[3]] = true
	w.run(3 * every)
	w.expect(0, 3, heartbeat.Unknown, "no report since")
	w.expect(0, 2, heartbeat.InStep, "")
	if primary, bystander := w.nodes[0].Status(), w.nodes[1].Status(); primary.Verdict != heartbeat.Unknown || !bystander.InStep || len(bystander.Warnings) != 1 {
		t.Errorf("the primary is %s, and a bystander has %q and %q", primary.Verdict, bystander.Problems, bystander.Warnings)
	}
	w.expect(3, 3, heartbeat.Unknown, "no recent word")
	w.down[w.nodes[3]] = false
	w.run(every)
	w.expectAllInStep()
}

func TestLeafThatMissesAChangeIsBehindAfterTheGrace(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	w.down[w.nodes[2]] = true
	w.nodes[0].Publish(demo.Lookup("shop", 2))
	w.run(heartbeat.Grace + time.Second)
	w.expect(0, 2, heartbeat.Behind, "FNS.DEMO.LOOKUP differs")
}

func TestLostMirrorShowsOnThePrimaryInItsOwnWords(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	leaf := w.nodes[2]
	leaf.Check(os.Rename(leaf.Path("www"), leaf.Path("away")))
	w.run(4 * time.Second)
	w.expect(0, 2, heartbeat.Behind, "the directory is gone")
	w.run(every)
	if n := w.expect(0, 2, heartbeat.Behind, "the directory is gone"); n.Lag < every.Seconds() {
		t.Errorf("a node that has served nothing for %s lags by %v s", every, n.Lag)
	}
	leaf.Check(os.Rename(leaf.Path("away"), leaf.Path("www")))
	w.run(4 * time.Second)
	w.expectAllInStep()
}

func TestNodeThatStaysBehindDoesNotReportEachNewFigure(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	primary, leaf := w.nodes[0], w.nodes[1]
	leaf.Heading = "report_every = \"1m\"\n"
	start(leaf, link(0, ""))
	leaf.Check(os.Rename(leaf.Path("www"), leaf.Path("away")))
	serials := map[uint64]bool{}
	for serial := range 20 {
		primary.Publish(demo.Lookup(fmt.Sprint("news", serial), 1))
		if w.run(1500 * time.Millisecond); serial > 2 {
			serials[w.expect(0, 1, heartbeat.Behind, " behind").Report.Serial] = true
		}
	}
	if len(serials) < 2 || len(serials) > 4 {
		t.Errorf("%d reports came in 25 s", len(serials))
	}
}

func TestHubSparesOnlyALeafWithAProblemItsNews(t *testing.T) {
	t.Parallel()
	const hub, broken, relay, behind = 0, 1, 2, 6
	w := &network{t: t}
	for i, tables := range []string{link(1, "") + link(2, "") + link(3, "") + link(4, "") + link(5, ""),
		link(hub, ""), link(hub, "") + link(behind, ""), link(hub, ""), link(hub, ""), link(hub, ""), link(relay, "")} {
		w.nodes = append(w.nodes, nodetest.New(t, address(i), ""))
		w.nodes[i].Clock = w.nodes[hub].Clock
		start(w.nodes[i], tables)
	}
	w.nodes[hub].Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	w.run(8 * time.Second)
	for _, i := range []int{broken, relay} {
		w.nodes[i].Check(os.Rename(w.nodes[i].Path("www"), w.nodes[i].Path("away")))
	}
	w.run(8 * time.Second)
	heard := map[int]map[uint64]bool{broken: {}, relay: {}}
	for serial := range 5 {
		w.nodes[hub].Publish(demo.Lookup("shop", 2+serial))
		w.run(heartbeat.Grace + time.Second)
		w.expect(behind, behind, heartbeat.InStep, "")
		for i := range heard {
			heard[i][w.expect(i, hub, heartbeat.InStep, "").Report.Serial] = true
		}
	}
	if len(heard[relay]) != 5 || len(heard[broken]) > 3 {
		t.Errorf("of five reports, the relay had %d and the leaf %d", len(heard[relay]), len(heard[broken]))
	}
}

func TestFewerAreasAreExcusedOnlyIfTheSenderKeepsThem(t *testing.T) {
	t.Parallel()
	const narrow = `areas = ["FNS.*.ERROR"]`
	w := chain(t, 3, narrow, narrow)
	w.expectAllInStep()
	if n := w.expect(0, 2, heartbeat.InStep, ""); !slices.Equal(n.Without, []string{"FNS.DEMO.LOOKUP"}) {
		t.Errorf("it is shown without %q", n.Without)
	}
	refusing := chain(t, 2, "", narrow)
	refusing.expect(0, 1, heartbeat.Behind, "FNS.DEMO.LOOKUP")
	refusing.expect(1, 1, heartbeat.Behind, "FNS.DEMO.LOOKUP")
}

func TestSteadyStreamIsInStepOnlyWhileItKeepsUp(t *testing.T) {
	testenv.Slow(t, "it publishes a long stream of changes")
	t.Parallel()
	w := chain(t, 3, "", "")
	slices.Reverse(w.nodes) // so that each hop takes a step
	primary, leaf := w.nodes[2], w.nodes[0]
	stream := func(serial int) {
		w.step()
		primary.Publish(demo.Lookup("hot", serial))
	}
	for serial := range 90 {
		stream(1 + serial)
		for viewer := range 3 {
			w.expect(viewer, 2, heartbeat.InStep, "")
		}
	}
	start(leaf, link(1, `accept_areas = ["FNS.*.ERROR"]`))
	for serial := range 2 * int((3*every+2*heartbeat.Grace)/time.Second) {
		stream(100 + serial)
	}
	w.expect(2, 2, heartbeat.Behind, "differs")
}

func TestNodeInMirrorsIsUnknownUntilItIsForgotten(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	start(w.nodes[0], "mirrors = [\"1:100/8\"]\n"+link(1, ""))
	w.expect(0, 7, heartbeat.Unknown, "never reported")
	nodetest.Must(w.nodes[0].Heartbeats.Forget(nodetest.Must(pkt.ParseAddress(address(7)))))
	w.expectAllInStep()
}

func TestChangedKeyIsAProblemUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	leaf := w.nodes[2]
	leaf.WriteFile("state/node.key", nodetest.Must(binkp.GenerateIdentity()))
	start(leaf, link(1, ""))
	w.run(4 * every)
	w.expect(0, 2, heartbeat.Unknown, "another key")
	for _, n := range w.nodes[:2] {
		if !nodetest.Must(n.Heartbeats.Forget(leaf.Config.Addresses[0])) {
			t.Error("the new key was not accepted")
		}
	}
	w.run(every)
	w.expectAllInStep()
}

func TestTwoRunsThatOverlapAreAProblem(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	b := w.nodes[1]
	key := nodetest.Must(binkp.GenerateIdentity())
	b.WriteFile("state/node.key", key)
	start(b, link(0, ""))
	w.run(time.Second)
	nodetest.Must(w.nodes[0].Heartbeats.Forget(b.Config.Addresses[0]))
	w.run(every)
	clone := *w.expect(0, 1, heartbeat.InStep, "").Report
	clone.Run = "another"
	w.hear(nodetest.Must(heartbeat.Seal(&clone, b.Config.Identity.Key())))
	w.expect(0, 1, heartbeat.Unknown, "two machines")
	w.run(3*every + time.Second)
	w.expectAllInStep()
}

func TestFalseReportsPutNoNodeInStepAndFillNothing(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	primary := w.nodes[0]
	last := *w.expect(0, 2, heartbeat.InStep, "").Report
	genuine := nodetest.Must(heartbeat.Seal(&last, ed25519.NewKeyFromSeed(nodetest.Must(os.ReadFile(w.nodes[2].Path("state/report.key"))))))
	w.down[w.nodes[2]] = true
	w.run(3 * every)

	stranger := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	last.Time, last.Serial = primary.Clock, last.Serial+1e6
	forged := nodetest.Must(heartbeat.Seal(&last, stranger))
	oversized := append(slices.Clone(forged), make([]byte, 1<<20)...)
	for _, sealed := range [][]byte{genuine, slices.Concat(genuine[:96], forged[96:]), oversized, forged[:50], forged} {
		w.hear(sealed)
		w.expect(0, 2, heartbeat.Unknown, "")
	}
	// Not even to a node that has forgotten everything is an old report recent.
	nodetest.Must(primary.Heartbeats.Forget(last.Addresses[0]))
	primary.Wipe(link(1, ""))
	start(primary, link(1, ""))
	w.run(4 * time.Second)
	w.hear(genuine)
	w.expect(0, 2, heartbeat.Unknown, "no report since")

	invent := func(i int) []byte {
		invented := last
		invented.Addresses = []pkt.Address{{Zone: 9, Net: 9, Node: uint16(i)}}
		invented.Links = []heartbeat.Link{{Peers: []heartbeat.Peer{{Address: pkt.Address{Zone: 9, Net: 9, Node: uint16(i + 1)}}}}}
		return nodetest.Must(heartbeat.Seal(&invented, stranger))
	}
	var flood [][]byte
	for i := range heartbeat.MaxNodes + 200 {
		flood = append(flood, invent(i))
	}
	if w.hear(flood...); len(primary.Status().Nodes) != 3 {
		t.Errorf("nodes that nobody links to are listed: %d", len(primary.Status().Nodes))
	}
	hub := *w.expect(0, 1, heartbeat.InStep, "").Report
	hub.Serial, hub.Links = hub.Serial+1, append(slices.Clone(hub.Links), heartbeat.Link{Peers: []heartbeat.Peer{{Address: pkt.Address{Zone: 9, Net: 9}}}})
	hubKey := ed25519.NewKeyFromSeed(nodetest.Must(os.ReadFile(w.nodes[1].Path("state/report.key"))))
	w.hear(append(flood, nodetest.Must(heartbeat.Seal(&hub, hubKey)))...)
	if listed := len(primary.Status().Nodes); listed < heartbeat.MaxNodes/2 || listed > heartbeat.MaxNodes+2 {
		t.Errorf("%d nodes are listed", listed)
	}
	w.expect(0, 2, heartbeat.Unknown, "no report since")
}

func TestOneWayStickProvesOrDisprovesItsReceiver(t *testing.T) {
	t.Parallel()
	inside, outside := nodetest.Pair(t, "reconcile = false", "reconcile = false")
	w := &network{t: t, nodes: []*nodetest.Node{inside, outside}}
	pack := func(record ...[]byte) []spool.File {
		inside.Publish(record...)
		inside.Check(errors.Join(inside.Bootstrap.Review(), inside.Mirrors[0].CatchUp(context.Background()), inside.PiggybackReports(inside.Links[0])))
		inside.Clock, outside.Clock = inside.Clock.Add(time.Hour), inside.Clock.Add(time.Hour)
		return inside.MailFor(outside)
	}
	toss := func(files []spool.File) status.Report {
		outside.Toss(files...)
		outside.Check(outside.RunOnce(context.Background()))
		return outside.Status()
	}
	if report := toss(pack(demo.Certificate(1), demo.Lookup("shop", 1))); !report.InStep || !inside.Status().InStep {
		t.Errorf("problems: %q and %q", report.Problems, inside.Status().Problems)
	}
	w.expect(1, 0, heartbeat.Unknown, "no report since")
	lost := pack(demo.Lookup("news", 1))
	if toss(pack(demo.Lookup("blog", 1))).InStep {
		t.Error("a lost stick goes unnoticed")
	}
	if report := toss(lost); !report.InStep {
		t.Errorf("problems: %q", report.Problems)
	}
}

func TestStoppedDaemonIsNotInStep(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	w.nodes[1].Check(w.nodes[1].Flush())
	w.nodes[1].Restart(link(0, ""))
	w.expect(1, 1, heartbeat.Unknown, "not running")
	if alone := nodetest.New(t, address(0), ""); !alone.Status().InStep {
		t.Error("a node without links cannot be in step")
	}
}

func FuzzReport(f *testing.F) {
	report := heartbeat.Report{Addresses: []pkt.Address{{Zone: 1, Net: 100, Node: 2}}, Every: time.Minute, Time: time.Now(),
		State: heartbeat.State{Areas: []heartbeat.Area{{Tag: "FNS.DEMO.LOOKUP", Published: true, Newest: &heartbeat.Change{Name: "x"}}},
			Links: []heartbeat.Link{{Peers: []heartbeat.Peer{{Digests: heartbeat.InStep}}}}}}
	f.Add(nodetest.Must(json.Marshal(report)))
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	f.Fuzz(func(t *testing.T, text []byte) {
		decoded, err := heartbeat.Read(append(make([]byte, 96), text...))
		if err != nil {
			return
		}
		a, b := nodetest.Pair(t, "", "")
		(&network{t: t, nodes: []*nodetest.Node{a, b}}).hear(nodetest.Must(heartbeat.Seal(decoded, key)))
		if nodes := a.Status().Nodes; !nodes[0].Self {
			t.Errorf("the first node is %+v", nodes[0])
		}
	})
}
