package neighbour

import (
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

var (
	now    = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	hub    = pkt.Address{Zone: 1, Net: 100, Node: 1}
	behind = pkt.Address{Zone: 1, Net: 100, Node: 2}
)

func TestVersionAndReportRecipients(t *testing.T) {
	unheard := Peer{Address: hub, Configured: true}
	older := Peer{Address: hub, Configured: true, Heard: now}
	current := Peer{Address: hub, Configured: true, Heard: now, Advertisement: &Advertisement{}}
	onlyHub := []pkt.Address{hub}
	for _, c := range []struct {
		name       string
		neighbour  Neighbour
		senders    []pkt.Address
		version    Version
		recipients []pkt.Address
	}{
		{"never heard", Neighbour{Peers: []Peer{unheard}}, nil, Unknown, nil},
		{"advertises", Neighbour{Peers: []Peer{current}}, nil, Current, onlyHub},
		{"does not advertise", Neighbour{Peers: []Peer{older}}, nil, Older, nil},
		{"sends reports", Neighbour{Peers: []Peer{unheard}}, onlyHub, Current, onlyHub},
		{"downgraded", Neighbour{Peers: []Peer{older}}, onlyHub, Older, nil},
		{"reports from behind", Neighbour{}, []pkt.Address{behind}, Unknown, []pkt.Address{behind}},
		{"greets and does not reconcile", Neighbour{GreetedAsCurrent: true}, nil, Current, onlyHub},
		{"greets and will reconcile", Neighbour{GreetedAsCurrent: true, Peers: []Peer{unheard}}, nil, Unknown, nil},
		{"by hand", Neighbour{Transport: ByHand, Peers: []Peer{unheard}}, nil, Unknown, onlyHub},
		{"by hand and older", Neighbour{Transport: ByHand, Peers: []Peer{older}}, nil, Older, nil},
	} {
		n := c.neighbour
		n.Address = hub
		n.AddReportSenders(c.senders)
		if got := n.VersionOf(hub); got != c.version {
			t.Errorf("%s: version %d, want %d", c.name, got, c.version)
		}
		if got := n.ReportRecipients(); !slices.Equal(got, c.recipients) {
			t.Errorf("%s: reports go to %v, want %v", c.name, got, c.recipients)
		}
	}
}

func TestWhatALinkAdvertisesOverridesTheConfig(t *testing.T) {
	shop := change.SetArea("shop")
	silent := Peer{Address: hub, Heard: now}
	taking := Peer{Address: hub, Heard: now, Advertisement: &Advertisement{Takes: []string{shop.String()}}}
	for _, c := range []struct {
		name       string
		neighbour  Neighbour
		configured bool
		want       bool
	}{
		{"nothing known", Neighbour{}, false, false},
		{"only configured", Neighbour{}, true, true},
		{"advertised", Neighbour{Peers: []Peer{taking}}, false, true},
		{"heard without it", Neighbour{Peers: []Peer{silent}}, true, false},
		{"heard without it, by hand", Neighbour{Transport: ByHand, Peers: []Peer{silent}}, true, true},
	} {
		c.neighbour.Address = hub
		capabilities := c.neighbour.Capabilities(func(change.Area) bool { return c.configured })
		if got := capabilities.Takes(shop); got != c.want {
			t.Errorf("%s: takes the set: %v, want %v", c.name, got, c.want)
		}
	}
}

// matched returns a supplier whose one peer has nothing that this node lacks.
func matched(advertisement *Advertisement) Neighbour {
	peer := Peer{Configured: true, Heard: now, Advertisement: advertisement, Matched: true}
	return Neighbour{Supplies: true, Peers: []Peer{peer}}
}

// delivered returns a supplier that does not reconcile and has sent mail.
func delivered(ago time.Duration, delivery Delivery) Neighbour {
	return Neighbour{Supplies: true, LastMail: now.Add(-ago), Delivery: delivery}
}

func TestHasCaughtUp(t *testing.T) {
	type links = []Neighbour
	unmatched := Neighbour{Supplies: true, Peers: []Peer{{Configured: true}}, LastMail: now.Add(-time.Hour)}
	byHand := unmatched
	byHand.Transport = ByHand
	caughtUp := matched(&Advertisement{})
	narrowed := caughtUp
	narrowed.Narrowed = true
	waiting := matched(&Advertisement{Bootstrapping: true})
	alone := matched(&Advertisement{Bootstrapping: true, Alone: true})
	latestOnly := delivered(time.Hour, Delivery{ExpectsCertificate: true})
	wholeLog := delivered(time.Hour, Delivery{ExpectsCertificate: true, HasCertificate: true})

	for _, c := range []struct {
		name  string
		local Local
		links links
		want  bool
	}{
		{"no links", Local{}, nil, true},
		{"no link supplies", Local{}, links{{}}, true},
		{"stale with no links", Local{Stale: true}, nil, false},
		{"stale with no links, then changed", Local{Stale: true, ChangedSinceStale: true}, nil, true},
		{"stale with only a source", Local{Stale: true, HasSources: true}, nil, true},

		{"source unread", Local{HasUnreadSource: true}, links{caughtUp}, false},
		{"source unread in a command", Local{HasUnreadSource: true, InCommand: true}, nil, true},
		{"source being read", Local{HasUnreadSource: true, IsReadingSource: true, InCommand: true}, nil, false},
		{"source unread and stale", Local{HasUnreadSource: true, InCommand: true, Stale: true}, links{caughtUp}, false},

		{"new publisher", Local{HasPublished: true}, links{unmatched}, true},
		{"stale publisher", Local{HasPublished: true, Stale: true}, links{unmatched}, false},

		{"not matched", Local{}, links{unmatched}, false},
		{"one of two matched", Local{}, links{unmatched, caughtUp}, true},
		{"only a mute peer matched", Local{}, links{unmatched, matched(&Advertisement{SendsNothing: true})}, false},
		{"only a narrowed link matched", Local{}, links{unmatched, narrowed}, false},
		{"the only link is narrowed", Local{}, links{narrowed}, true},
		{"older peer", Local{}, links{matched(nil)}, true},
		{"older peer with nothing", Local{Empty: true}, links{matched(nil)}, false},

		{"peer may get more", Local{}, links{waiting}, false},
		{"peer can get no more", Local{}, links{alone}, true},
		{"new source does not wait", Local{HasSources: true}, links{waiting}, true},
		{"stale source waits", Local{HasSources: true, Stale: true, Uptime: time.Minute}, links{waiting}, false},
		{"stale source stops waiting", Local{HasSources: true, Stale: true, Uptime: time.Hour}, links{waiting}, true},

		{"no mail yet", Local{}, links{{Supplies: true}}, false},
		{"mail still coming", Local{}, links{delivered(time.Second, Delivery{})}, false},
		{"mail tossed by a command", Local{InCommand: true}, links{delivered(0, Delivery{})}, true},
		{"mail carried by hand", Local{}, links{byHand}, true},
		{"mail with no changes", Local{Empty: true}, links{wholeLog}, false},
		{"latest changes, new store", Local{}, links{latestOnly}, true},
		{"latest changes, stale store", Local{Stale: true}, links{latestOnly}, false},
		{"whole log, stale store", Local{Stale: true}, links{wholeLog}, true},
		{"unverified mail", Local{Stale: true, HasUnverified: true}, links{delivered(time.Hour, Delivery{})}, false},
		{"report lists more", Local{}, links{delivered(time.Hour, Delivery{HasReport: true})}, false},
		{"report matches", Local{}, links{delivered(0, Delivery{HasReport: true, MatchesReport: true})}, true},
	} {
		c.local.Now = now
		if got := HasCaughtUp(c.local, c.links); got != c.want {
			t.Errorf("%s: caught up: %v, want %v", c.name, got, c.want)
		}
	}
}

func TestIsAlone(t *testing.T) {
	peer := Peer{Configured: true}
	link := Neighbour{Address: hub, Supplies: true, Peers: []Peer{peer}}
	for _, c := range []struct {
		name  string
		local Local
		links []Neighbour
		want  bool
	}{
		{"only that link", Local{}, []Neighbour{link}, true},
		{"two peers behind it", Local{}, []Neighbour{{Address: hub, Peers: []Peer{peer, peer}}}, false},
		{"source unread", Local{HasUnreadSource: true}, []Neighbour{link}, false},
		{"another link is unmatched", Local{}, []Neighbour{link, {Supplies: true}}, false},
		{"another link is matched", Local{}, []Neighbour{link, matched(&Advertisement{})}, true},
		{"another link may get more", Local{}, []Neighbour{link, matched(&Advertisement{Bootstrapping: true})}, false},
	} {
		if got := IsAlone(c.local, c.links, hub); got != c.want {
			t.Errorf("%s: alone: %v, want %v", c.name, got, c.want)
		}
	}
}

func TestTakesSegments(t *testing.T) {
	unheard := []Peer{{Address: hub, Configured: true}}
	heard := []Peer{{Address: hub, Configured: true, Advertisement: &Advertisement{}}}
	for _, c := range []struct {
		name string
		link Neighbour
		want bool
	}{
		{"greeted before any round", Neighbour{GreetedAsCurrent: true, Peers: unheard}, true},
		{"downgraded since the last round", Neighbour{Peers: heard}, false},
		{"carried by another mailer", Neighbour{Transport: OtherMailer, GreetedAsCurrent: true}, false},
	} {
		c.link.Address = hub
		if got := c.link.TakesSegments(); got != c.want {
			t.Errorf("%s: takes segments: %v, want %v", c.name, got, c.want)
		}
	}
}
