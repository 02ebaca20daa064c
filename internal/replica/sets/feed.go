package sets

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// feedTimeout is how long a feed may send nothing before another can take over.
	feedTimeout = 5 * time.Second
	// busyFeedTimeout replaces it while bytes are coming over the feed's line, since one
	// block takes long on a slow one.
	busyFeedTimeout = 2 * time.Minute
	// maxTakeovers is how often a feed is replaced before all links may send. Two that
	// are stuck could otherwise take turns for ever, while a third stands by.
	maxTakeovers = 2
)

// feed is the link from which a set is taking a release, while the others that have
// offered it stand by. It is not saved, and is guarded by state.mu.
type feed struct {
	link      pkt.Address // zero for none
	release   release.ID
	lastHeard time.Time // when it was chosen, or last sent objects
	expires   time.Time // from then on it counts as silent
	takeovers int

	standbys map[pkt.Address]bool // to be asked again when the feed is done or silent
	replaced map[pkt.Address]bool // former feeds, to be told to stand by
}

func newFeed() feed {
	return feed{standbys: map[pkt.Address]bool{}, replaced: map[pkt.Address]bool{}}
}

func (f *feed) renew(now time.Time) {
	f.lastHeard = now
	f.expires = now.Add(feedTimeout)
}

// hasFeed reports whether a link has been chosen for a release that is still needed.
// The caller holds state.mu, as for the other unexported methods in this file.
func (h *History) hasFeed() bool {
	releases := h.state.Releases
	current := releases.current(h.now())
	isSuperseded := current != nil && current.trusted && current.ID.Compare(h.feed.release) > 0
	return !h.feed.link.IsZero() && !isSuperseded && releases.findWhole(h.feed.release) == nil
}

func (h *History) isFeedSilent() bool { return !h.now().Before(h.feed.expires) }

// chooseFeed makes a link the feed, in the place of any other.
func (h *History) chooseFeed(link pkt.Address, id release.ID) {
	f := &h.feed
	if !h.hasFeed() {
		f.takeovers = 0
	} else if link != f.link {
		f.takeovers++
		f.replaced[f.link] = true
	}
	f.link = link
	f.release = id
	f.renew(h.now())
}

// noteBatch records that a link has sent objects. One that sends unasked, as an older
// node does, becomes the feed if there is none.
func (h *History) noteBatch(link pkt.Address, id release.ID) {
	if !h.hasFeed() {
		h.chooseFeed(link, id)
	} else if link == h.feed.link {
		h.feed.renew(h.now())
	}
}

// Answer decides whether a link is to send what it offers. The answer is valid even
// with an error, which only means that it does not say what is missing.
func (h *History) Answer(link pkt.Address, offer Offer) (*Answer, error) {
	h.state.mu.Lock()
	wasFeed := h.hasFeed() && h.feed.link == link
	answer := &Answer{Release: offer.Release, Standby: !h.accept(link, offer)}
	r := h.state.Releases.unfinished(h.now()).find(offer.Release)
	hasSome := r != nil && r.HasObjects
	h.state.mu.Unlock()

	if answer.Standby || wasFeed || !hasSome || h.seeder.isPending() {
		return answer, nil
	}
	var err error
	answer.Missing, err = h.listMissing(r, func(tree.Ref) bool { return true })
	return answer, err
}

// accept reports whether a link is to send what it offers, and notes the choice.
func (h *History) accept(link pkt.Address, offer Offer) bool {
	f := &h.feed
	switch {
	case !h.hasFeed():
		h.chooseFeed(link, offer.Release)
	case link == f.link:
		// Repeating an offer is no progress, or a feed that is stuck would never expire.
		if offer.Release.Compare(f.release) > 0 {
			h.chooseFeed(link, offer.Release)
		}
	case f.takeovers >= maxTakeovers:
	case !h.isFeedSilent():
		f.standbys[link] = true
		return false
	case offer.Arriving:
		// The link may be waiting for the same objects, or in a ring even for this node.
		// It offers again when it has them all.
		return false
	default:
		h.chooseFeed(link, offer.Release)
	}
	return true
}

// Traffic is what has come from a link in the last moment.
type Traffic int

// The kinds of traffic.
const (
	Idle         Traffic = iota // next to nothing has come, or there is no telling
	Receiving                   // bytes are coming, or wait to be tossed
	Disconnected                // there is no session
)

// Feed returns the link from which the set is taking a release, if there is one.
func (h *History) Feed() (link pkt.Address, found bool) {
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	return h.feed.link, h.hasFeed()
}

// NoteTraffic shortens or lengthens the wait for the feed by what is happening on its
// line. Call it about once a second.
func (h *History) NoteTraffic(link pkt.Address, traffic Traffic) {
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	f := &h.feed
	if link != f.link {
		return
	}
	now := h.now()
	switch traffic {
	case Receiving:
		if now.Sub(f.lastHeard) < busyFeedTimeout {
			f.expires = now.Add(feedTimeout)
		}
	case Disconnected:
		f.expires = now
	}
}

// TakeNewAnswer reports whether a round must be opened with a link now, because its
// offer would get another answer than before. It reports that once.
func (h *History) TakeNewAnswer(link pkt.Address) bool {
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	f := &h.feed
	mayTakeOver := f.standbys[link] && (!h.hasFeed() || h.isFeedSilent())
	if !mayTakeOver && !f.replaced[link] {
		return false
	}
	delete(f.standbys, link)
	delete(f.replaced, link)
	return true
}
