package heartbeat_test

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func (w *network) keyOf(i int) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(nodetest.Must(os.ReadFile(w.nodes[i].Path("state/report.key"))))
}

// nextReport returns what a node that is in step could report next to the first.
func (w *network) nextReport(i int) *heartbeat.Report {
	report := *w.expect(0, i, heartbeat.InStep, "").Report
	report.Serial++
	report.Addresses, report.Links = slices.Clone(report.Addresses), slices.Clone(report.Links)
	return &report
}

func TestAHubsPinDoesNotLetItSpeakForALeaf(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	hubKey := w.keyOf(1)
	w.nodes[0].WriteFile("state/node.key", nodetest.Must(binkp.GenerateIdentity()))
	start(w.nodes[0], link(1, fmt.Sprintf("pin = %q\n", binkp.FingerprintOf(hubKey.Public().(ed25519.PublicKey)))))
	forged := w.nextReport(2)
	forged.Addresses = append(forged.Addresses, w.nodes[1].Config.Addresses[0])
	w.hear(nodetest.Must(heartbeat.Seal(forged, hubKey)))
	w.expect(0, 2, heartbeat.Unknown, "another key")
}

func TestASecondAddressCannotBeTakenOver(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	second := nodetest.Must(pkt.ParseAddress(address(8)))
	genuine, forged := w.nextReport(2), w.nextReport(2)
	genuine.Addresses, forged.Addresses = append(genuine.Addresses, second), []pkt.Address{second}
	genuine.Links = append(genuine.Links, heartbeat.Link{Peers: []heartbeat.Peer{{Address: second}}})
	w.hear(nodetest.Must(heartbeat.Seal(genuine, w.keyOf(2))), nodetest.Must(heartbeat.Seal(forged, w.keyOf(1))))
	if _, matches := w.nodes[0].Heartbeats.CheckKey(second, w.keyOf(1).Public().(ed25519.PublicKey)); matches {
		t.Error("the forger may sign receipts")
	}
	w.expect(0, 8, heartbeat.Unknown, "another key")
}

func TestAnOldNodeIsNoMoreInStepThanTheNeighbourItAgreesWith(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	old := nodetest.Must(pkt.ParseAddress(address(8)))
	hub := w.nextReport(1)
	hub.Links = append(hub.Links, heartbeat.Link{Address: old, Peers: []heartbeat.Peer{{Address: old, Digests: heartbeat.InStep}}})
	w.hear(nodetest.Must(heartbeat.Seal(hub, w.keyOf(1))))
	w.expect(0, 8, heartbeat.InStep, "")
	hub.Serial, hub.Areas = hub.Serial+1, nil
	w.hear(nodetest.Must(heartbeat.Seal(hub, w.keyOf(1))))
	w.expect(0, 1, heartbeat.Behind, "differs")
	w.expect(0, 8, heartbeat.Unknown, "which is behind")
}
