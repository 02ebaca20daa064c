package node_test

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/keyfile"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestEmptyRingCatchesUpOnceEveryNodeHasReported(t *testing.T) {
	t.Parallel()
	w := &network{}
	for i := range 3 {
		next := nodetest.Link(fmt.Sprint("1:100/", (i+1)%3+1), worked)
		previous := nodetest.Link(fmt.Sprint("1:100/", (i+2)%3+1), worked)
		s := station{Node: nodetest.New(t, fmt.Sprint("1:100/", i+1), next+previous)}
		s.start()
		w.stations = append(w.stations, s)
	}
	w.run(4, time.Second, ring...)
	w.expectBootstrapping(t, true, true, true)
	for range 3 {
		for _, s := range w.stations {
			s.Check(s.Heartbeats.Maintain())
		}
		w.run(1, time.Second, ring...)
	}
	w.expectBootstrapping(t, false, false, false)
}

func TestNodeSaysWhenNoNeighbourHasItsSet(t *testing.T) {
	t.Parallel()
	public, _ := settest.Key(1)
	mirror := func(n *nodetest.Node, set, link string) {
		n.WriteFile("shop.pub.pem", keyfile.EncodePublic(nodetest.Must(x509.MarshalPKIXPublicKey(public))))
		table := fmt.Sprintf("[[set]]\nname = %q\nkeys = [\"shop.pub.pem\"]\nmirror = \"site\"\n", set)
		n.Restart(table + nodetest.Link(link, worked))
	}
	isNotOffered := func(problem string) bool { return strings.Contains(problem, "no neighbour has that set") }
	for set, isMistyped := range map[string]bool{"shop": false, "shpo": true} {
		a, b := nodetest.Pair(t, "", "")
		mirror(a, "shop", "1:100/2")
		mirror(b, set, "1:100/1")
		if slices.ContainsFunc(b.Status().Problems, isNotOffered) {
			t.Errorf("set %s is missed before the neighbour has been heard", set)
		}
		b.Check(b.Links[0].Reconciler.Open())
		nodetest.Exchange(b, a)
		if problems := b.Status().Problems; slices.ContainsFunc(problems, isNotOffered) != isMistyped {
			t.Errorf("with set %s the problems are %v", set, problems)
		}
	}
}

func TestGatewayThatIsFedByStickDoesNotWaitForItsServer(t *testing.T) {
	for _, areas := range []string{`["*"]`, `["*", "DUE.*"]`, `["FNS.DEMO.*"]`} {
		t.Run(areas, func(t *testing.T) {
			t.Parallel()
			outside := nodetest.New(t, "1:100/1", nodetest.Link("1:100/2", "areas = "+areas))
			gateway := nodetest.New(t, "1:100/2", nodetest.Link("1:100/1", "areas = "+areas)+nodetest.Link("1:100/3", worked))
			server := nodetest.New(t, "1:100/3", nodetest.Link("1:100/2", worked))
			outside.Publish(nodetest.Demo().Certificate(1), nodetest.Demo().Lookup("shop", 1))
			w := &network{stations: []station{{Node: gateway}, {Node: server}}}
			for _, s := range w.stations {
				s.start()
			}
			gateway.Toss(outside.MailFor(gateway)...)
			w.run(4, time.Second, [2]int{0, 1})
			w.expectBootstrapping(t, false, false)
		})
	}
}
