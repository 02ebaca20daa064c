package sets

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

func TestSeedingFetchesOnlyWhatIsLacking(t *testing.T) {
	a, b := pair(t)
	film := settest.Noise(1, 2<<20)
	b.must(settest.Files{"renamed": film, "link@": "renamed"}.Write(b.www("")))
	files := settest.Files{"film": "a new start" + film, "new": settest.Noise(2, 50_000)}
	a.release(files)

	a.Sender(link).SetSeeding(true)
	size := 0
	for _, pages := range a.pack(all) {
		size += len(pages.block)
		b.receive(pages)
	}
	b.failsWith("adopt")
	if !b.TakeFetchRequest() {
		t.Error("the node does not ask for the rest")
	}
	request, err := b.History.RepairRequest(a.Sender(link).Inventory())
	b.must(err)
	a.Sender(link).Repair(b.Sender(link).Inventory(), *request)
	for _, rest := range a.pack(all) {
		size += len(rest.block)
		b.receive(rest)
	}
	_, err = b.Adopt(t.Context(), false)
	b.must(err)
	b.shows(files)
	if size > 300_000 {
		t.Errorf("%d bytes were sent", size)
	}
}

func TestAWipedNodeSeedsFromItsOwnMirror(t *testing.T) {
	for _, inPlace := range []bool{false, true} {
		a, b := pair(t)
		b.inPlace = inPlace
		b.start()
		r := a.release(bulky())
		b.toss(a.pack(all)...)
		b.wipe()
		if size := b.reconcile(a); size > 50_000 || !b.Serves(r.ID) {
			t.Errorf("in place: %t; %d bytes were sent; serves: %t", inPlace, size, b.Serves(r.ID))
		}
	}
}
