package sets

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

const megabyte = 1 << 20

// eachFile visits the files of the host's state and mirror.
func (h *host) eachFile(visit func(path string, size int64)) {
	for _, dir := range []string{"state", "www"} {
		_ = filepath.Walk(filepath.Join(h.home, dir), func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Mode().IsRegular() {
				visit(path, info.Size())
			}
			return nil
		})
	}
}

func (h *host) bytesUsed() (total int64) {
	h.eachFile(func(_ string, size int64) { total += size })
	return total
}

// limitDisk makes the host's disk report a size, and fail the writes that pass it.
func (h *host) limitDisk(size int64) (restore func()) {
	restoreSpace := diskspace.Intercept(func(path string) (diskspace.Space, bool) {
		return diskspace.Space{Total: size, Free: max(size-h.bytesUsed(), 0)}, strings.HasPrefix(path, h.home)
	})
	restoreSteps := durable.Intercept(func(op durable.Op, path string, run func() error) error {
		err := run()
		if op == durable.OpWrite && strings.HasPrefix(path, h.home) && h.bytesUsed() > size {
			return syscall.ENOSPC
		}
		return err
	})
	return func() {
		restoreSteps()
		restoreSpace()
	}
}

func image(seed byte, size int) settest.Files {
	return settest.Files{"image": settest.Noise(seed, size)}
}

func (h *host) keeps(r *release.Signed) bool {
	return read(h.state, func() bool { return h.state.Releases.findWhole(r.ID) != nil })
}

func TestAReleaseThatCannotFitCostsNoHistoryAndComesOnceThereIsRoom(t *testing.T) {
	a, b := pair(t)
	restore := b.limitDisk(4 * megabyte)
	earlier := a.release(image(1, 100_000))
	b.toss(a.pack(all)...)
	a.release(image(2, 100_000))
	b.toss(a.pack(all)...)

	dump := a.release(image(3, 6*megabyte))
	b.toss(a.pack(all)...)
	b.restart()
	b.shows(image(2, 100_000))
	trouble := b.Status().Trouble
	if !strings.Contains(trouble, "it needs 6.") || b.blocker(dump.ID) != trouble {
		t.Errorf("the status says %q, and a receipt %q", trouble, b.blocker(dump.ID))
	}
	if _, size := b.packs(); size > 250_000 || !b.keeps(earlier) || b.reconcile(a) > 0 {
		t.Errorf("%d bytes are stored, with %+v", size, b.Status().Releases)
	}

	restore()
	b.must(b.Advance(t.Context()))
	if !b.TakeFetchRequest() || b.Status().Trouble != "" {
		t.Errorf("with room it does not ask again: %q", b.Status().Trouble)
	}
	b.reconcile(a)
	b.shows(image(3, 6*megabyte))
}

func TestTheMailOfADeclinedReleaseCostsNoHistory(t *testing.T) {
	a, b := pair(t)
	earlier := a.release(image(1, megabyte))
	b.toss(a.pack(all)...)
	a.release(image(2, 100))
	b.toss(a.pack(all)...)
	defer b.limitDisk(5 * megabyte)()

	a.release(image(3, 6*megabyte))
	mail := a.pack(all)
	b.toss(mail[:len(mail)-1]...)
	b.wait(time.Minute)
	b.toss(mail[len(mail)-1])
	spooled := make([]byte, 5*megabyte-b.bytesUsed()-10_000)
	b.must(os.WriteFile(b.home+"/state/spooled", spooled, 0o600))
	b.must(b.Maintain())
	if !b.keeps(earlier) {
		t.Error("history was given up for mail that is discarded")
	}

	b.wait(time.Minute)
	b.must(b.Maintain())
	if b.keeps(earlier) {
		t.Error("the disk stays too full for other mail")
	}
}

// The objects of these trees take next to no room, so only the mirror is short of it.
func TestATreeThatCannotBeWrittenCostsNoHistory(t *testing.T) {
	repeats := settest.Files{"repeats": strings.Repeat("x", 4*megabyte)}
	holes := settest.Files{"holes": strings.Repeat("\x00", 4*megabyte)}
	linked, _ := pair(t)
	for _, h := range []*host{linked, inPlaceHost(t)} {
		earlier := h.release(image(1, 100_000))
		h.release(image(2, 100_000))
		h.shows(image(2, 100_000))
		restore := diskspace.Intercept(func(string) (diskspace.Space, bool) {
			return diskspace.Space{Total: 2 * megabyte, Free: megabyte}, true
		})
		h.release(repeats)
		if err := h.Advance(t.Context()); !isShortage(err) || !h.keeps(earlier) {
			t.Errorf("with in_place = %t, it keeps %+v after %v", h.inPlace, h.Status().Releases, err)
		}
		h.release(holes)
		h.shows(holes)
		restore()
	}
}

func TestHistoryIsGivenUpOldestFirst(t *testing.T) {
	a, b := pair(t)
	defer b.limitDisk(700_000)()
	var releases []*release.Signed
	for night := range byte(6) {
		releases = append(releases, a.release(image(night, 100_000)))
		b.toss(a.pack(all)...)
		b.shows(image(night, 100_000))
		for range 2 {
			b.must(b.Maintain())
			b.wait(2 * checkout.Grace)
		}
	}
	if b.keeps(releases[1]) || !b.keeps(releases[4]) {
		t.Errorf("it keeps %+v", b.Status().Releases)
	}
}

func TestAnUploadThatDoesNotFitIsGivenBackAndCostsNoHistory(t *testing.T) {
	a, _ := pair(t)
	earlier := a.release(image(1, 5*megabyte))
	// This is as large as the next, so sizes alone do not tell that the next is all new.
	a.release(settest.Files{"zeros": strings.Repeat("\x00", 16*megabyte)})
	a.must(a.Maintain())
	_, before := a.packs()
	defer a.limitDisk(a.bytesUsed() + 9*megabyte)()
	defer Writer{a.Set}.Begin()()

	_, err := a.tryDraft(image(2, 16*megabyte))
	if _, size := a.packs(); !isShortage(err) || size > before || !a.keeps(earlier) {
		t.Errorf("%d bytes are left of %d after %v", size, before, err)
	}

	d := a.draft(image(3, 12*megabyte))
	r := a.sign(d, key)
	if a.keeps(earlier) || !a.keeps(r) || d.Added != 1 || len(d.Paths) != 2 {
		t.Errorf("with room made for it, a release has %+v, and the node keeps %+v", d.Differences, a.Status().Releases)
	}
}

func TestAnUploadLastsAsLongAsItsPublisher(t *testing.T) {
	a, _ := pair(t)
	end := Writer{a.Set}.Begin()
	a.draft(image(1, 100_000))
	a.wait(10 * reservation)
	a.must(errors.Join(a.Maintain(), a.Drop()))
	if _, size := a.packs(); size < 100_000 {
		t.Errorf("a slow upload is cut to %d bytes", size)
	}
	end()
	a.must(a.Maintain())
	if _, size := a.packs(); size > 0 {
		t.Errorf("%d bytes of an abandoned upload are left", size)
	}
}

func TestAFailedCollectionIsTriedAgainAfterARestart(t *testing.T) {
	a, _ := pair(t)
	for night := range byte(DefaultKeep + 1) {
		a.release(image(night, 100_000))
	}
	restore := durable.Intercept(func(op durable.Op, path string, run func() error) error {
		if op == durable.OpRemove && strings.HasSuffix(path, ".pack") {
			return syscall.EIO
		}
		return run()
	})
	err := a.Maintain()
	restore()
	a.restart()
	a.must(a.Maintain())
	if _, size := a.packs(); !errors.Is(err, syscall.EIO) || size > DefaultKeep*101_000 {
		t.Errorf("%d bytes are left after %v", size, err)
	}
}

func TestDropErasesASecretAlsoFromAFullDisk(t *testing.T) {
	a, _ := pair(t)
	secret := settest.Noise(2, 1000)
	site := image(1, 3*megabyte)
	mistake := a.release(site.With("secret", secret))
	a.shows(site.With("secret", secret))
	if err := a.Drop(mistake.Serial); err == nil || !a.keeps(mistake) {
		t.Fatalf("the shown release was dropped: %v", err)
	}
	a.release(site)
	a.shows(site)
	a.must(a.Maintain())

	// The room that is left is less than the pack that has the secret.
	a.must(a.reclaimer.reserve.Release())
	defer a.limitDisk(a.bytesUsed() + 3*megabyte/2)()

	a.must(a.Drop(mistake.Serial))
	a.eachFile(func(path string, _ int64) {
		if content, _ := os.ReadFile(path); bytes.Contains(content, []byte(secret)) {
			t.Errorf("%s still has the secret", path)
		}
	})
	a.restart()
	if report, err := a.Verify(t.Context(), false); err != nil || len(report.Files) > 0 {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestARefusedSwitchKeepsOneCopy(t *testing.T) {
	a, _ := pair(t)
	a.release(image(1, 100))
	a.shows(image(1, 100))
	restore := durable.Intercept(func(op durable.Op, path string, run func() error) error {
		if op == durable.OpRename && path == a.www("") {
			return syscall.EROFS
		}
		return run()
	})
	a.release(image(2, 100))
	for i := range 4 {
		if err := a.Advance(t.Context()); !errors.Is(err, syscall.EROFS) {
			t.Errorf("got %v", err)
		}
		if i == 1 {
			a.restart()
		}
	}
	restore()
	if trees, _ := filepath.Glob(a.home + "/www/.shop.trees/*/image"); len(trees) != 2 {
		t.Errorf("it has the trees %v", trees)
	}
	a.shows(image(2, 100))
}

func TestAWithdrawalWritesNothingToTheMirror(t *testing.T) {
	a, _ := pair(t)
	a.release(image(1, 100))
	a.shows(image(1, 100))
	withdrawal := a.draft(nil)
	withdrawal.Root = tree.Ref{}
	r := a.sign(withdrawal, key)
	defer durable.Intercept(func(op durable.Op, _ string, run func() error) error {
		if op == durable.OpWrite {
			return syscall.ENOSPC
		}
		return run()
	})()
	a.shows(nil)
	if !a.Serves(r.ID) {
		t.Errorf("it is not confirmed: %+v", a.Status())
	}
}

func TestNothingIsWrittenUnderAMountPoint(t *testing.T) {
	a, _ := pair(t)
	a.release(image(1, 100))
	a.shows(image(1, 100))
	www := filepath.Join(a.home, "www")
	a.must(errors.Join(os.Rename(www, www+".away"), os.Mkdir(www, 0o755)))
	a.restart()
	a.release(image(2, 100))
	err := a.Advance(t.Context())
	if entries, _ := os.ReadDir(www); err == nil || len(entries) > 0 {
		t.Errorf("wrote %v: %v", entries, err)
	}

	a.must(errors.Join(os.Remove(www), os.Rename(www+".away", www)))
	a.shows(image(2, 100))

	// Trees that were merely deleted come back.
	a.must(os.RemoveAll(filepath.Join(www, ".shop.trees")))
	a.shows(image(2, 100))
}

// A node that is killed while it declines a release goes on from what was saved then.
func TestADeclinedReleaseNeverSeemsToNeedTheWholeDisk(t *testing.T) {
	a, b := pair(t)
	dump := a.release(image(1, megabyte))
	mail := a.pack(all)

	const total = 1 << 40
	var largest int64
	defer diskspace.Intercept(func(path string) (diskspace.Space, bool) {
		return diskspace.Space{Total: total, Free: 1000}, strings.HasPrefix(path, b.home)
	})()
	defer durable.Intercept(func(_ durable.Op, _ string, run func() error) error {
		var saved savedState
		encoded, _ := os.ReadFile(filepath.Join(b.state.dir, stateFile))
		if json.Unmarshal(encoded, &saved) == nil && len(saved.Releases) > 0 {
			largest = max(largest, saved.Releases[0].Needs)
		}
		return run()
	})()
	b.toss(mail...)
	if b.blocker(dump.ID) == "" || largest == 0 || largest > 3*megabyte {
		t.Errorf("it was saved as needing %d bytes, and a receipt says %q", largest, b.blocker(dump.ID))
	}
}

func TestAWipedNodeKnowsWhatItsMirrorShows(t *testing.T) {
	a, _ := pair(t)
	shown := a.release(image(1, 100))
	a.shows(image(1, 100))
	a.must(os.RemoveAll(filepath.Join(a.home, "state")))
	a.restart()

	if serving := a.Status().Serving; serving != shown.ID {
		t.Errorf("the status says that it shows %v", serving)
	}
	if report, err := a.Verify(t.Context(), false); err == nil {
		t.Errorf("a check with nothing to compare passes: %+v", report)
	}
}
