package sets

import (
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// publishArchive shows a release that keeps the files' time, which is always the same.
func (h *host) publishArchive(files settest.Files) {
	h.t.Helper()
	source := h.home + "/source"
	h.must(files.Write(source))
	for name := range files {
		h.must(os.Chtimes(source+"/"+name, time.Time{}, time.Unix(1_000_000_000, 0)))
	}
	h.wait(time.Second)
	d := NewDraft(new(h.Status()), *h.clock)
	listing, err := scan.List(h.t.Context(), source, scan.Options{MaxSize: DefaultMaxSize, Archive: true})
	h.must(err)
	h.must(d.Read(h.t.Context(), listing, &scan.Scanner{Progress: func(int64) {}}, h.Reader(), Writer{h.Set}))
	h.sign(d, key)
	h.shows(files)
}

func TestInPlaceSharesFilesAcrossReleases(t *testing.T) {
	h := inPlaceHost(t)
	film := settest.Noise(1, 100_000)
	h.publishArchive(settest.Files{"pool/film": film})
	first := h.stat("pool/film")

	h.publishArchive(settest.Files{"pool/film": film, "linked": film})
	if !os.SameFile(first, h.stat("linked")) {
		t.Error("a further name takes room of its own")
	}
	h.publishArchive(settest.Files{"renamed": film})
	if !os.SameFile(first, h.stat("renamed")) {
		t.Error("a renamed file was written anew")
	}

	// Damage that keeps the size and the time must not spread to the next name.
	h.plant("renamed", settest.Noise(2, len(film)))
	h.must(os.Chtimes(h.www("renamed"), time.Time{}, first.ModTime()))
	h.publishArchive(settest.Files{"again": film})
}

func TestARenamedFileNeedsNoRoom(t *testing.T) {
	linked, _ := pair(t)
	for _, h := range []*host{linked, inPlaceHost(t)} {
		film := settest.Noise(1, megabyte)
		h.publishArchive(settest.Files{"pool/film": film})
		first := h.stat("pool/film")
		restore := diskspace.Intercept(func(string) (diskspace.Space, bool) {
			return diskspace.Space{Total: 2 * megabyte, Free: megabyte / 2}, true
		})
		h.publishArchive(settest.Files{"a further name": film, "pool/film": film})
		h.publishArchive(settest.Files{"renamed/film": film})
		restore()
		if !os.SameFile(first, h.stat("renamed/film")) {
			t.Errorf("with in_place = %t, it was written anew", h.inPlace)
		}
	}
}

func TestAdoptInPlaceKeepsFilesWithTheRightContent(t *testing.T) {
	h := inPlaceHost(t)
	files := settest.Files{"same": "same", "in a backup too": "same"}
	h.must(files.With("differs", "old").Write(h.www("")))
	h.must(os.Chmod(h.www("same"), 0o600))
	h.must(os.Link(h.www("in a backup too"), h.home+"/backup"))
	same := h.stat("same")
	backup := h.stat("in a backup too")

	h.release(files.With("differs", "new"))
	_, err := h.Adopt(t.Context(), false)
	h.must(err)
	h.shows(files.With("differs", "new"))
	if report, err := h.Verify(t.Context(), false); err != nil || report.Unrepaired > 0 {
		t.Errorf("verify finds %+v, %v", report, err)
	}
	if !os.SameFile(same, h.stat("same")) {
		t.Error("a file that differs only in mode and time was written anew")
	}
	if after, err := os.Stat(h.home + "/backup"); err != nil || !after.ModTime().Equal(backup.ModTime()) {
		t.Errorf("a hard link outside the mirror has changed: %v", err)
	}
}
