package sets

import (
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// feeder is a hub that offers its large transfers to a mirror.
type feeder struct {
	*host
	address pkt.Address
	mirror  *host
}

// newFeeders returns a mirror, and hubs that have received the first batches of a release.
func newFeeders(t *testing.T, count int, files settest.Files, batches int) (mirror *host, hubs []feeder, rest []batch) {
	publisher, mirror := pair(t)
	publisher.release(files)
	transfer := publisher.pack(all)
	batches = min(batches, len(transfer))
	for i := range count {
		hub, _ := pair(t)
		hub.clock = publisher.clock
		hub.toss(transfer[:batches]...)
		hubs = append(hubs, feeder{hub, pkt.Address{Zone: 1, Net: 200, Node: uint16(i + 1)}, mirror})
	}
	return mirror, hubs, transfer[batches:]
}

// send delivers up to limit blocks, and returns their size.
func (f feeder) send(limit int) (size int) {
	f.t.Helper()
	rule := &OfferRule{MinBytes: MinOfferBytes, Applies: func() bool { return true }}
	for range limit {
		transfer := f.Sender(link).NextTransfer(func(route.Trail) bool { return true })
		if transfer == nil || transfer.OfferFirst(rule) {
			break
		}
		block, _, err := transfer.Next(AnySize)
		f.must(err)
		transfer.Spooled()
		f.must(f.mirror.History.Receive(transfer.Release, route.Trail{From: f.address}, []objects.Block{block}))
		f.must(f.mirror.Advance(f.t.Context()))
		size += len(block)
	}
	return size
}

// round exchanges inventories with the mirror.
func (f feeder) round() {
	f.t.Helper()
	reply := f.mirror.Sender(f.address).Inventory()
	if offer := f.Sender(link).Inventory().Offer; offer != nil {
		var err error
		reply.Answer, err = f.mirror.History.Answer(f.address, *offer)
		f.must(err)
	}
	f.Sender(link).HandleInventory(reply)
}

// offer has each hub in turn make its offer and get the answer.
func offer(hubs ...feeder) {
	for _, f := range hubs {
		f.t.Helper()
		if f.send(all) > 0 || !f.Sender(link).TakeDueOffer() {
			f.t.Fatal("a large transfer is not offered first")
		}
		f.round()
	}
}

func (f feeder) isAsked() bool {
	return f.mirror.History.TakeNewAnswer(f.address)
}

func TestOnlyOneOfTwoFeedsSendsALargeRelease(t *testing.T) {
	files := image(1, 3*megabyte)
	mirror, hubs, _ := newFeeders(t, 2, files, all)
	first, second := hubs[0], hubs[1]
	offer(first, second)
	if second.send(all) > 0 || second.Sender(link).HasPending(func(route.Trail) bool { return true }) {
		t.Fatal("the second feed does not stand by")
	}
	first.send(all)
	mirror.shows(files)
	if !second.isAsked() {
		t.Fatal("the second feed is not told that the release has come")
	}
	second.round()
	mirror.wait(time.Hour)
	if size := second.send(all); size > 0 {
		t.Errorf("the second feed sent %d bytes afterwards", size)
	}
}

func TestASmallReleaseIsNotOffered(t *testing.T) {
	files := image(1, 100_000)
	mirror, hubs, _ := newFeeders(t, 1, files, all)
	hubs[0].send(all)
	mirror.shows(files)
}

func TestTheOtherFeedTakesOverAndSendsOnlyTheRest(t *testing.T) {
	for name, failure := range map[string]struct {
		traffic Traffic
		noticed time.Duration
	}{
		"dead":  {Disconnected, 0},
		"stuck": {Idle, feedTimeout},
		"busy":  {Receiving, busyFeedTimeout + feedTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			files := image(1, 4*megabyte)
			mirror, hubs, _ := newFeeders(t, 2, files, all)
			first, second := hubs[0], hubs[1]
			offer(first, second)
			size := first.send(3)

			var waited time.Duration
			for waited < time.Hour {
				mirror.History.NoteTraffic(first.address, failure.traffic)
				if second.isAsked() {
					break
				}
				first.round()
				second.round()
				mirror.wait(time.Second)
				waited += time.Second
			}
			if (waited - failure.noticed).Abs() > time.Second {
				t.Errorf("the failure was noticed after %s", waited)
			}
			second.round()
			if !first.isAsked() {
				t.Error("the former feed is not told to stand by")
			}
			first.round()
			size += first.send(all) + second.send(all)
			mirror.shows(files)
			if size > 4*megabyte*21/20 {
				t.Errorf("the two feeds sent %d bytes", size)
			}
		})
	}
}

func TestAFeedThatLacksObjectsItselfDoesNotTakeOver(t *testing.T) {
	files := image(1, 3*megabyte)
	mirror, hubs, rest := newFeeders(t, 2, files, 2)
	first, second := hubs[0], hubs[1]
	offer(first, second)
	first.send(all)
	mirror.wait(feedTimeout)
	second.round()
	if second.send(all) > 0 || second.Sender(link).TakeDueOffer() {
		t.Fatal("it took over with nothing more to send")
	}
	second.toss(rest...)
	offer(second)
	second.send(all)
	mirror.shows(files)
}

func TestFeedsThatAreStuckDoNotTakeTurnsForEver(t *testing.T) {
	files := image(1, megabyte)
	mirror, hubs, _ := newFeeders(t, 3, files, all)
	offer(hubs...)
	for turn := range maxTakeovers {
		mirror.wait(feedTimeout)
		hubs[(turn+1)%2].round()
		hubs[2].round()
	}
	hubs[2].send(all)
	mirror.shows(files)
}

func TestAFeedThatHearsNothingGoesAhead(t *testing.T) {
	files := image(1, megabyte)
	mirror, hubs, _ := newFeeders(t, 2, files, all)
	offer(hubs...)
	mirror.wait(standbyTime)
	if !hubs[1].Sender(link).TakeDueOffer() || hubs[1].send(all) > 0 {
		t.Fatal("a feed that stands by does not repeat its offer first")
	}
	mirror.wait(answerTimeout)
	hubs[1].send(all)
	mirror.shows(files)
}

func TestAWipedNodeIsRepairedByOneFeed(t *testing.T) {
	files := image(1, megabyte)
	mirror, hubs, _ := newFeeders(t, 2, files, all)
	offer(hubs...)
	hubs[0].send(all)
	hubs[1].round()
	mirror.wipe()
	mirror.must(os.RemoveAll(mirror.home + "/www"))
	mirror.must(mirror.History.Add(hubs[0].state.latest().Signed, route.Trail{}))
	for _, f := range hubs {
		request, err := mirror.History.RepairRequest(f.Sender(link).Inventory())
		f.must(err)
		f.Sender(link).Repair(mirror.Sender(f.address).Inventory(), *request)
	}
	offer(hubs...)
	hubs[0].send(all)
	mirror.shows(files)
	hubs[1].round()
	mirror.wait(time.Hour)
	if size := hubs[1].send(all); size > 0 {
		t.Errorf("the second feed sent %d bytes", size)
	}
}

func TestAFeedThatSendsUnaskedMakesTheOtherStandBy(t *testing.T) {
	mirror, hubs, _ := newFeeders(t, 2, image(1, 2*megabyte), all)
	older := hubs[0]
	for _, p := range older.pack(2) {
		mirror.must(mirror.History.Receive(p.release, route.Trail{From: older.address}, []objects.Block{p.block}))
	}
	offer(hubs[1])
	if hubs[1].send(all) > 0 {
		t.Error("both feeds send")
	}
}
