package heartbeat_test

import (
	"crypto/ed25519"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func pinOf(key ed25519.PrivateKey) binkp.Fingerprint {
	return binkp.FingerprintOf(key.Public().(ed25519.PublicKey))
}

func sealed(report *heartbeat.Report, key ed25519.PrivateKey) []byte {
	report.Serial++
	return nodetest.Must(heartbeat.Seal(report, key))
}

// invitedLeaf returns a chain of three, and the next reports of its hub and its leaf.
// The first node has heard from the leaf that the hub invited it.
func invitedLeaf(t *testing.T) (w *network, hub, leaf *heartbeat.Report) {
	w = chain(t, 3, "", "")
	hub = w.nextReport(1)
	leaf = w.nextReport(2)
	leaf.Inviter = pinOf(w.keyOf(1))
	w.hear(sealed(leaf, w.keyOf(2)))
	return w, hub, leaf
}

func (w *network) lists(subject int) bool {
	isIt := func(n heartbeat.Node) bool { return n.Address.String() == address(subject) }
	return slices.ContainsFunc(w.nodes[0].Status().Nodes, isIt)
}

func TestARetiredNodeIsDroppedOnceNothingLinksToIt(t *testing.T) {
	t.Parallel()
	w, hub, leaf := invitedLeaf(t)
	hub.Revoked = []heartbeat.Revocation{{Address: leaf.Addresses[0]}}
	w.hear(sealed(hub, w.keyOf(1)))
	w.expect(0, 2, heartbeat.InStep, "")

	links := hub.Links
	hub.Links = links[:1]
	w.hear(sealed(hub, w.keyOf(1)))
	w.hear(sealed(leaf, w.keyOf(2)))
	if w.lists(2) {
		t.Fatal("it is still listed")
	}
	start(w.nodes[0], link(1, ""))
	if w.lists(2) {
		t.Fatal("it is listed again after a restart")
	}

	hub.Links = links
	hub.Revoked[0].Successor = pinOf(w.keyOf(2))
	w.hear(sealed(hub, w.keyOf(1)), sealed(leaf, w.keyOf(2)))
	w.expect(0, 2, heartbeat.InStep, "")
}

func TestRetiredNodesThatLinkOnlyToEachOtherAreDropped(t *testing.T) {
	t.Parallel()
	w := chain(t, 4, "", "")
	hub := w.nextReport(1)
	var retirements []heartbeat.Revocation
	for _, i := range []int{2, 3} {
		report := w.nextReport(i)
		report.Inviter = pinOf(w.keyOf(1))
		w.hear(sealed(report, w.keyOf(i)))
		retirements = append(retirements, heartbeat.Revocation{Address: report.Addresses[0]})
	}

	hub.Links = hub.Links[:1]
	hub.Revoked = retirements[:1]
	w.hear(sealed(hub, w.keyOf(1)))
	if !w.lists(2) || !w.lists(3) {
		t.Fatal("a node is dropped although one that is not retired links to it")
	}

	hub.Revoked = retirements
	w.hear(sealed(hub, w.keyOf(1)))
	if w.lists(2) || w.lists(3) {
		t.Error("the retired nodes keep each other listed")
	}
}

func TestAReinstalledNodeIsAcceptedInEitherOrder(t *testing.T) {
	t.Parallel()
	newKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	for _, hubFirst := range []bool{true, false} {
		w, hub, leaf := invitedLeaf(t)
		hub.Revoked = []heartbeat.Revocation{{Address: leaf.Addresses[0], Successor: pinOf(newKey)}}
		if hubFirst {
			w.hear(sealed(hub, w.keyOf(1)))
			w.expect(0, 2, heartbeat.Unknown, "never reported")
			w.hear(sealed(leaf, newKey))
		} else {
			w.hear(sealed(leaf, newKey))
			w.expect(0, 2, heartbeat.Unknown, "another key")
			w.hear(sealed(hub, w.keyOf(1)))
		}
		w.expect(0, 2, heartbeat.InStep, "")
		w.hear(sealed(leaf, w.keyOf(2)))
		w.expect(0, 2, heartbeat.InStep, "")
		if _, matches := w.nodes[0].Heartbeats.CheckKey(leaf.Addresses[0], newKey.Public().(ed25519.PublicKey)); !matches {
			t.Error("the new key may not sign receipts")
		}
	}
}

func TestOnlyTheInviterThatANodeNamesMayRevokeIt(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	hubKey := w.keyOf(1)
	hub := w.nextReport(1)
	forged := w.nextReport(2)
	forged.Inviter = pinOf(hubKey)
	hub.Revoked = []heartbeat.Revocation{{Address: forged.Addresses[0], Successor: pinOf(hubKey)}}
	w.hear(sealed(forged, hubKey), sealed(hub, hubKey))
	w.expect(0, 2, heartbeat.Unknown, "another key")

	hub.Links = hub.Links[:1]
	hub.Revoked[0].Successor = binkp.Fingerprint{}
	w.hear(sealed(hub, hubKey))
	if !w.lists(2) {
		t.Error("the hub has retired a node that it did not invite")
	}
}
