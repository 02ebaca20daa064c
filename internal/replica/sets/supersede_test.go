package sets

import (
	"context"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/route"
)

func withFilm(seed byte) settest.Files {
	return page("good").With("film", settest.Noise(seed, 4<<20))
}

func TestATransferIsGivenUp(t *testing.T) {
	for name, c := range map[string]struct {
		supersede func(*host)
		want      settest.Files
	}{
		"for a rollback":        {func(a *host) { a.rollBack() }, page("good")},
		"for a withdrawal":      {func(a *host) { a.seal(a.emptyDraft(), key) }, nil},
		"for a smaller release": {func(a *host) { a.release(page("fixed")) }, page("fixed")},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			a.release(page("good"))
			b.toss(a.pack(all)...)
			a.release(withFilm(1))
			b.toss(a.pack(2)...)
			c.supersede(a)
			if size := b.toss(a.pack(all)...); size > 1000 {
				t.Errorf("%d more bytes were sent", size)
			}
			b.shows(c.want)
		})
	}
}

func TestARetractionKeepsTheMistakeFromBeingShown(t *testing.T) {
	for name, startIn := range map[string]time.Duration{"at once": 0, "with a start time": time.Minute} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			a.release(page("good"))
			b.toss(a.pack(all)...)
			d := a.draft(page("mistake"))
			if startIn > 0 {
				d.Start = a.clock.Add(startIn).Unix()
			}
			a.seal(d, key)
			waiting := a.pack(all)
			if r, _ := a.Sender(link).TakeRetraction(); r != nil {
				t.Fatal("a plain release retracts another")
			}
			a.rollBack()
			a.wait(time.Hour)

			retraction, _ := a.Sender(link).TakeRetraction()
			b.toss(batch{release: retraction})
			b.restart()
			b.toss(waiting...)
			b.shows(page("good"))
			b.toss(a.pack(all)...)
			if !b.Serves(retraction.ID) {
				t.Error("the rollback is not confirmed")
			}
		})
	}
}

func TestASecondRollbackUndoesTheFirst(t *testing.T) {
	a, b := pair(t)
	a.release(page("first"))
	a.release(page("second"))
	for _, want := range []string{"first", "second", "first"} {
		a.rollBack()
		b.toss(a.pack(all)...)
		b.shows(page(want))
	}
}

func TestANodeThatHasFetchedASetSendsOnlyTheDifference(t *testing.T) {
	a, b := pair(t)
	fetched := b.release(withFilm(1))
	a.Sender(link).HandleInventory(Inventory{Whole: []release.ID{fetched.ID}})
	a.toss(b.pack(all)...)
	next := withFilm(1).With("index", "news")
	a.release(next)
	if size := b.toss(a.pack(all)...); size > 1000 {
		t.Errorf("one line took %d bytes", size)
	}
	b.shows(next)
}

func TestAReleaseThatStopsArrivingIsStalled(t *testing.T) {
	a, b := pair(t)
	r := a.release(page("good"))
	b.must(b.History.Add(r, route.Trail{From: link}))
	if _, _, isStalled := b.History.Stalled(time.Second); isStalled {
		t.Error("it is stalled at once")
	}
	b.wait(time.Second)
	if id, from, isStalled := b.History.Stalled(time.Second); !isStalled || id != r.ID || from != link {
		t.Errorf("stalled is %v, for %s from %s", isStalled, id, from)
	}
}

func TestAReleaseLosesToALaterOne(t *testing.T) {
	a, b := pair(t)
	shown := a.release(page("shown"))
	b.toss(a.pack(all)...)
	late := a.release(page("late"))
	winner := b.release(page("winner"))
	b.toss(a.pack(all)...)
	if b.CheckNotLost(shown.ID) == nil {
		t.Error("a release that is no longer shown has not lost")
	}
	b.must(b.CheckNotLost(winner.ID))
	if b.CheckNotLost(late.ID) == nil {
		t.Error("a release that came after a greater one has not lost")
	}
	a.must(a.CheckNotOvertaken(late.ID))
	a.must(a.History.Add(winner, route.Trail{From: link}))
	if a.CheckNotOvertaken(late.ID) == nil {
		t.Error("the publisher has heard of the winner, and does not say so")
	}
	b.rollBack()
	if b.CheckNotLost(winner.ID) == nil {
		t.Error("a release that was rolled back has not lost")
	}
}

// inboundFunc is an Inbound that tosses its mail when it is waited for.
type inboundFunc func()

func (toss inboundFunc) AwaitTossed(context.Context) { toss() }

func TestARollbackInTheInboundKeepsTheMistakeFromBeingShown(t *testing.T) {
	a, b := pair(t)
	a.release(page("good"))
	b.toss(a.pack(all)...)
	a.release(page("mistake"))
	mistake := a.pack(all)
	rollback := a.rollBack()
	b.inbound = inboundFunc(func() { b.must(b.History.Add(rollback, route.Trail{})) })
	b.toss(mistake...)
	b.shows(page("good"))
}

func TestARemovedKeyCancelsNothing(t *testing.T) {
	a, b := pair(t)
	stolenPublic, stolen := settest.Key(2)
	for _, h := range []*host{a, b} {
		h.keys = append(h.keys, stolenPublic)
		h.restart()
	}
	a.release(page("old"))
	b.toss(a.pack(all)...)
	d := a.draft(page("planned"))
	d.Start = a.clock.Add(time.Minute).Unix()
	a.seal(d, key)
	b.toss(a.pack(all)...)

	// Only the texts of the later releases arrive, so the second takes the place of the first.
	b.must(b.History.Add(a.sign(a.draft(page("defaced")), stolen), route.Trail{}))
	a.wait(time.Hour)
	b.must(b.History.Add(a.release(page("later")), route.Trail{}))
	b.restart()
	b.shows(page("old"))

	b.keys = b.keys[:1]
	b.restart()
	b.shows(page("planned"))
}
