package sets

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/route"
)

func TestBatchesMayComeInAnyOrderAndAcrossRestarts(t *testing.T) {
	a, b := pair(t)
	var batches []batch
	last := bulky().With("more", "2")
	for _, files := range []settest.Files{bulky(), last} {
		a.release(files)
		for next := a.pack(1); next != nil; next = a.pack(1) {
			batches = append(batches, next...)
			a.restart()
		}
	}
	slices.Reverse(batches)
	for _, p := range batches {
		b.shows(nil)
		b.toss(p, p)
		b.restart()
		b.must(b.Maintain())
	}
	b.shows(last)
	if _, size := b.packs(); size > 3500<<10 {
		t.Errorf("3,372 KiB take %d bytes", size)
	}
}

func TestALostBatchAloneIsSentAgain(t *testing.T) {
	a, b := pair(t)
	a.release(bulky())
	batches := a.pack(all)
	b.toss(slices.Concat(batches[:2], batches[3:])...)
	b.shows(nil)
	b.must(b.Maintain())
	if next := b.Status().Releases[0]; next.HeldBytes < 2<<20 || next.HeldBytes > next.Root.Bytes-1<<20 {
		t.Errorf("holds %d of %d bytes", next.HeldBytes, next.Root.Bytes)
	}
	stale, _ := b.History.RepairRequest(a.Sender(link).Inventory())
	if size := b.reconcile(a); size != len(batches[2].block) {
		t.Errorf("resent %d bytes for %d", size, len(batches[2].block))
	}
	b.shows(bulky())
	if a.Sender(link).Repair(Inventory{}, *stale) {
		t.Error("a request from before the repair is served again")
	}
}

func TestASlowLinkStillAdvances(t *testing.T) {
	a, b := pair(t)
	shown := map[release.ID]bool{}
	for i := range byte(24) {
		b.must(b.History.Add(a.release(settest.Files{"film": settest.Noise(i, 2<<20+1000)}), route.Trail{}))
		b.toss(a.pack(1)...)
		b.wait(time.Minute)
		b.must(errors.Join(a.Maintain(), b.Maintain()))
		shown[b.state.Shown] = true
	}
	if len(shown) < 6 {
		t.Errorf("showed %d releases", len(shown))
	}
}

func TestOldReleasesAreCollected(t *testing.T) {
	a, b := pair(t)
	for i := range byte(3 * DefaultKeep) {
		// The first pack is rewritten once it is mostly garbage.
		files := settest.Files{"same": settest.Noise(99, 90_000), "new": settest.Noise(i, 100_000)}
		a.release(files)
		b.toss(a.pack(all)...)
		b.must(errors.Join(a.Maintain(), b.Maintain()))
		b.shows(files)
	}
	for _, h := range []*host{a, b} {
		_, err := h.Verify(t.Context(), false)
		whole := slices.DeleteFunc(h.Status().Releases, func(r Info) bool { return !r.Whole })
		if _, size := h.packs(); err != nil || len(whole) != DefaultKeep || size > DefaultKeep*101_000+91_000 {
			t.Errorf("%d whole releases in %d bytes: %v", len(whole), size, err)
		}
	}
}

func TestObjectsThatNoReleaseNamesAreBoundedAndExpire(t *testing.T) {
	a, b := pair(t)
	r := a.release(settest.Files{"a": "1"})
	var err error
	for i := byte(0); err == nil && i < 100; i++ {
		var junk objects.Batch
		junk.Add(tree.ID{}, []byte(settest.Noise(i, tree.MaxObjectSize)))
		err = b.History.Receive(r, route.Trail{}, []objects.Block{junk.Compress()})
	}
	if _, size := b.packs(); !errors.Is(err, objects.ErrFull) || size > 17<<20 {
		t.Fatalf("took %d bytes: %v", size, err)
	}
	b.toss(a.pack(all)...)
	b.shows(settest.Files{"a": "1"})
	b.wait(objects.OrphanLifetime)
	b.must(b.Maintain())
	if _, size := b.packs(); size > 1000 {
		t.Errorf("%d bytes are left", size)
	}
}

func TestDamagedObjectsAreFetchedAgain(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"deleted":   os.Remove,
		"cut short": func(path string) error { return os.Truncate(path, 100) },
		"altered": func(path string) error {
			content, err := os.ReadFile(path)
			content[len(content)-9]++
			return errors.Join(err, os.WriteFile(path, content, 0o600))
		},
	} {
		for pack := range 2 {
			t.Run(fmt.Sprint(name, pack), func(t *testing.T) {
				a, b := pair(t)
				a.release(settest.Awkward())
				b.toss(a.pack(all)...)
				paths, _ := b.packs()
				b.must(damage(paths[pack]))
				b.restart()
				if _, err := b.Verify(t.Context(), true); err == nil {
					t.Error("the damage goes unnoticed")
				}
				b.shows(settest.Awkward())
				b.reconcile(a)
				_, err := b.Verify(t.Context(), true)
				b.must(err)
			})
		}
	}
}

func TestAWipedNodeRefillsAndNeverGoesBack(t *testing.T) {
	a, b := pair(t)
	a.release(settest.Files{"a": "1"})
	old := a.pack(all)
	a.release(bulky())
	b.toss(slices.Concat(old, a.pack(all))...)
	film := b.stat("film")
	b.wipe()
	b.toss(old...)
	b.shows(bulky())
	next := bulky().With("a", "3")
	r := a.release(next)
	b.toss(a.pack(all)...)
	b.reconcile(a)
	b.shows(next)
	if !b.Serves(r.ID) || !os.SameFile(film, b.stat("film")) {
		t.Error("not confirmed, or an unchanged file was written again")
	}
	a.wipe()
	a.release(settest.Files{"a": "4"})
	b.toss(a.pack(all)...)
	b.shows(settest.Files{"a": "4"})
}

func TestAStolenKeyIsOvercomeByRemovingIt(t *testing.T) {
	a, b := pair(t)
	stolenPublic, stolen := settest.Key(2)
	for _, h := range []*host{a, b} {
		h.keys = append(h.keys, stolenPublic)
		h.restart()
	}
	d := a.draft(settest.Files{"a": "defaced"})
	d.Serial = 1<<53 - 1
	a.sign(d, stolen)
	b.toss(a.pack(all)...)
	for _, h := range []*host{a, b} {
		h.keys = h.keys[:1]
		h.restart()
	}
	a.release(settest.Files{"a": "repaired"})
	b.toss(a.pack(all)...)
	b.shows(settest.Files{"a": "repaired"})
}

// Whatever a link says of itself, it is sent only what the release has.
func FuzzInventory(f *testing.F) {
	f.Add(`{"whole": ["5-0011223344556677"], "shipped": "7-0011223344556677"}`, `{"missing": "AAAAAAAAAAA="}`)
	f.Fuzz(func(t *testing.T, inventoryText, requestText string) {
		var inventory Inventory
		var request RepairRequest
		if json.Unmarshal([]byte(inventoryText), &inventory) != nil || json.Unmarshal([]byte(requestText), &request) != nil {
			return
		}
		a, b := pair(t)
		request.Release = cmp.Or(request.Release, a.release(settest.Files{"a": "1"}).ID)
		a.Sender(link).HandleInventory(inventory)
		a.Sender(link).Repair(inventory, request)
		_, err := a.History.RepairRequest(inventory)
		a.must(err)
		a.restart()
		b.toss(a.pack(all)...)
		a.Sender(link).ResendAll()
		b.toss(a.pack(all)...)
		b.shows(settest.Files{"a": "1"})
	})
}

func TestALinkThatHeldAThiefsReleaseIsSentTheNext(t *testing.T) {
	a, b := pair(t)
	a.Sender(link).HandleInventory(Inventory{Whole: []release.ID{{Serial: 1<<53 - 1}}})
	a.release(settest.Files{"a": "repaired"})
	a.Sender(link).HandleInventory(b.Sender(link).Inventory())
	b.toss(a.pack(all)...)
	b.shows(settest.Files{"a": "repaired"})
}

func TestAThiefCannotUseUpTheTimesOfFiles(t *testing.T) {
	a, _ := pair(t)
	stolenPublic, stolen := settest.Key(2)
	a.keys = append(a.keys, stolenPublic)
	a.restart()
	d := a.draft(settest.Files{"a": "defaced"})
	d.Time = tree.MaxTime
	a.sign(d, stolen)
	a.keys = a.keys[:1]
	a.restart()
	a.release(settest.Files{"a": "repaired"})
	a.shows(settest.Files{"a": "repaired"})
}

func TestRepairsHaveAnHourlyLimit(t *testing.T) {
	a, _ := pair(t)
	r := a.release(settest.Files{"film": settest.Noise(1, 1<<20)})
	a.pack(all)
	ask := func() bool {
		defer a.restart()
		defer a.pack(all)
		return a.Sender(link).Repair(Inventory{}, RepairRequest{Release: r.ID, Repairs: a.Sender(link).Inventory().Repairs})
	}
	served := 0
	for served < 20 && ask() {
		served++
	}
	if served < 10 || served > 12 {
		t.Errorf("the whole set was resent %d times", served)
	}
	a.wait(time.Hour)
	if !ask() {
		t.Error("nothing is resent an hour later")
	}
}

func TestAReleaseThatIsLostAheadOfATimedOneIsSentAgain(t *testing.T) {
	a, b := pair(t)
	a.release(settest.Files{"a": "old"})
	b.toss(a.pack(all)...)
	a.release(settest.Files{"a": "now"})
	a.pack(all)
	d := a.draft(settest.Files{"a": "next week"})
	d.Start = a.clock.Add(7 * 24 * time.Hour).Unix()
	a.sign(d, key)
	b.toss(a.pack(all)...)
	for _, lacks := range []bool{true, false} {
		a.Sender(link).HandleInventory(b.Sender(link).Inventory())
		if size := b.reconcile(a); (size > 0) != lacks {
			t.Errorf("resent %d bytes", size)
		}
		b.shows(settest.Files{"a": "now"})
	}
}
