package e2e

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// sealed signs a report as docs/internals/wire-format.md says.
func sealed(report heartbeat.Report, key ed25519.PrivateKey) []byte {
	text := must(json.Marshal(report))
	return slices.Concat([]byte(key.Public().(ed25519.PublicKey)), ed25519.Sign(key, append([]byte("fnsrelay report 1\n"), text...)), text)
}

func (n *node) reportKey() ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(must(os.ReadFile(n.Path("state", "report.key"))))
}

// tossReports hands a node reports in the name of its neighbour.
func (n *node) tossReports(from *node, reports ...[]byte) {
	n.t.Helper()
	var packet bytes.Buffer
	w := must(pkt.NewWriter(&packet, pkt.Header{From: from.address(), To: n.address(), Created: time.Now()}))
	body := must(json.Marshal(map[string][][]byte{"reports": reports}))
	check(n.t, wire.NewComposer(from.address(), n.address(), time.Now()).Netmail(wire.Receipt, body, w.Write))
	check(n.t, w.Close())
	path := filepath.Join(n.t.TempDir(), "00000001.pkt")
	check(n.t, os.WriteFile(path, packet.Bytes(), 0o644))
	n.run("toss", path)
}

// heardOf returns a node's verdict on another, and the report that it goes by.
func (n *node) heardOf(other *node) (heartbeat.Verdict, heartbeat.Report) {
	n.t.Helper()
	for _, listed := range n.status().Nodes {
		if listed.Address == other.address() && listed.Report != nil {
			return listed.Verdict, *listed.Report
		}
	}
	n.t.Fatalf("%s has no report of %s", n.Name, other.Name)
	return "", heartbeat.Report{}
}

func renewed(report heartbeat.Report) heartbeat.Report {
	report.Time, report.Serial, report.Every = time.Now(), report.Serial+1e6, time.Hour
	return report
}

func TestFalseReportsPutNoNodeInStepAndFillNothing(t *testing.T) {
	testenv.Slow(t, "it waits for several rounds of node reports")
	t.Parallel()
	primary, hub, leaf := chain(t)
	leaf.Settings = `report_every = "2s"`
	primary.put(certificate(), lookup("shop", 1))
	start(hub, leaf, primary)
	primary.awaitVerdict(leaf.Address, heartbeat.InStep)
	primary.awaitAllInStep()
	_, ofLeaf := primary.heardOf(leaf)
	_, ofHub := primary.heardOf(hub)
	leaf.kill()
	hub.kill()
	primary.awaitSilence(leaf)

	stranger := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	genuine, forged, padded := sealed(ofLeaf, leaf.reportKey()), sealed(renewed(ofLeaf), stranger), renewed(ofLeaf)
	padded.Notes = []string{string(bytes.Repeat([]byte("x"), 1<<20))}
	wantLeafUnknown := func(after string) {
		t.Helper()
		if verdict, _ := primary.heardOf(leaf); verdict != heartbeat.Unknown {
			t.Errorf("after %s the dead leaf is %s", after, verdict)
		}
		primary.exits(1, "nodes")
	}
	const seal = ed25519.PublicKeySize + ed25519.SignatureSize
	for name, report := range map[string][]byte{"a replay": genuine, "an altered report": slices.Concat(genuine[:seal], forged[seal:]),
		"an oversized report": sealed(padded, leaf.reportKey())} {
		primary.tossReports(hub, report)
		wantLeafUnknown(name)
	}
	ofLeaf = renewed(ofLeaf)
	primary.tossReports(hub, sealed(ofLeaf, leaf.reportKey()))
	primary.awaitVerdict(leaf.Address, heartbeat.InStep) // so the others did arrive
	ofLeaf.Serial, ofLeaf.Every = ofLeaf.Serial+1, time.Millisecond
	primary.tossReports(hub, sealed(ofLeaf, leaf.reportKey()))
	primary.tossReports(hub, sealed(renewed(ofLeaf), stranger))
	wantLeafUnknown("a report under another key")

	var listed []int
	for net := range uint16(3) {
		linkTo := func(node uint16) heartbeat.Link {
			address := pkt.Address{Zone: 9, Net: net + 1, Node: node}
			return heartbeat.Link{Address: address, Peers: []heartbeat.Peer{{Address: address}}}
		}
		ofHub = renewed(ofHub)
		ofHub.Links = append(ofHub.Links, linkTo(1))
		flood := [][]byte{sealed(ofHub, hub.reportKey())}
		for node := range uint16(1200) {
			invented := renewed(ofLeaf)
			invented.Addresses, invented.Links = []pkt.Address{linkTo(node + 1).Address}, []heartbeat.Link{linkTo(node + 2)}
			flood = append(flood, sealed(invented, stranger))
		}
		primary.tossReports(hub, flood...)
		wantLeafUnknown("a flood")
		listed = append(listed, len(primary.status().Nodes))
	}
	if size := must(os.Stat(primary.Path("state", "store.db"))).Size(); listed[0] < 500 || listed[2] > 1010 || size > 32<<20 {
		t.Errorf("after each flood %d nodes are listed, and the store has %d bytes", listed, size)
	}
}

func TestReceiverOfAOneWayStickKnowsIfItIsInStep(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	inside, outside := s.add("inside", "1:100/1"), s.add("outside", "1:100/2")
	inside.AddLink(outside.Address, "reconcile = false")
	outside.AddLink(inside.Address, "reconcile = false")
	check(t, errors.Join(inside.WriteConfig(), outside.WriteConfig()))
	stickWith := func(records ...record) string {
		inside.run("publish", folderOf(t, records...))
		return inside.pack(outside.Address)
	}
	outside.run("toss", stickWith(certificate(), lookup("shop", 1)))
	wantLine(t, outside.run("nodes"), outside.Address, "in step")
	outside.run("status")

	lost := stickWith(lookup("news", 1))
	outside.run("toss", stickWith(lookup("blog", 1)))
	wantLine(t, outside.exits(1, "nodes"), outside.Address, "behind")
	wantLine(t, outside.exits(1, "status"), "FNS.TEST.LOOKUP")

	outside.run("toss", lost)
	wantLine(t, outside.run("nodes"), outside.Address, "in step")
	outside.run("status")
}
