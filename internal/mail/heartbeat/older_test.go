package heartbeat

import (
	"maps"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestOnlyAHubWithTheReleaseShowsThatANodeIsTooOld(t *testing.T) {
	area := change.SetArea("shop")
	const published = 2
	for sumAtHub, want := range map[uint64]bool{published: true, published - 1: false} {
		s := newScene()
		s.primary.Report.Areas = []Area{{Tag: area.String(), Count: 1, Sum: published, Published: true}}
		s.hub.Report.Areas = []Area{{Tag: area.String(), Count: 1, Sum: sumAtHub}}
		s.hub.Report.Links[1].Peers[0].TooOldFor = []string{area.String()}
		s.judgeAt(primaryNode)
		network := NewNetwork(s.Evidence)
		if got := network.IsTooOld(leafNode, area, network); got != want {
			t.Errorf("with the sum %d at the hub, got %t", sumAtHub, got)
		}
		if network.IsTooOld(hubNode, area, network) {
			t.Error("the hub itself counts as too old")
		}
	}
}

func TestANodeIsCutOffByItsHubUnlessItHasAnotherFeed(t *testing.T) {
	for hasSecondFeed, want := range map[bool]map[pkt.Address]pkt.Address{false: {leafNode: hubNode}, true: {}} {
		s := newScene()
		if hasSecondFeed {
			s.primary.Report.Links = append(s.primary.Report.Links, linkTo(leafNode))
		}
		s.judgeAt(primaryNode)
		got := NewNetwork(s.Evidence).CutOffBy([]pkt.Address{hubNode}, change.SetArea("shop"))
		if !maps.Equal(got, want) {
			t.Errorf("with a second feed: %t, got %v", hasSecondFeed, got)
		}
	}
}

func TestTheHintToUpgradeOutranksADifference(t *testing.T) {
	s := newScene()
	lacksOne(s.leaf)
	peer := &s.hub.Report.Links[1].Peers[0]
	peer.Disagreement = "upgrade fnsrelay"
	peer.TooOldFor = []string{tag}
	s.judgeAt(primaryNode)
	leaf := judgeNodes(s.Evidence)[2]
	if leaf.Verdict != Behind || leaf.Problem.Detail != peer.Disagreement {
		t.Errorf("the leaf is %s: %+v", leaf.Verdict, leaf.Problem)
	}
}
