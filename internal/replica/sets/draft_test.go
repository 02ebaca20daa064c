package sets

import (
	"crypto/ed25519"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

var otherPublic, otherKey = settest.Key(2)

func (h *host) listKeys(keys ...ed25519.PublicKey) {
	h.keys = keys
	h.restart()
}

// emptyDraft starts a release that withdraws the set, unless it is given a tree.
func (h *host) emptyDraft() *Draft {
	h.wait(time.Second)
	return NewDraft(new(h.Status()), *h.clock)
}

// seal releases a draft as the commands do, which makes no release of no news.
func (h *host) seal(d *Draft, key ed25519.PrivateKey) *release.Signed {
	h.t.Helper()
	r, err := d.Seal(key)
	h.must(err)
	h.must(Writer{h.Set}.Commit(r))
	return r
}

func (h *host) tryRollBack(serial uint64) (*release.Signed, error) {
	d := h.emptyDraft()
	d.Signer = public
	if _, err := d.RollBack(h.t.Context(), serial, h.Reader(), Writer{h.Set}); err != nil {
		return nil, err
	}
	return h.seal(d, key), nil
}

func (h *host) rollBack() *release.Signed {
	h.t.Helper()
	r, err := h.tryRollBack(0)
	h.must(err)
	return r
}

func page(text string) settest.Files { return settest.Files{"index": text} }

func TestAnUnchangedSetIsReleasedUnderAnotherKey(t *testing.T) {
	for name, files := range map[string]settest.Files{"files": page("today"), "withdrawn": nil} {
		t.Run(name, func(t *testing.T) {
			a, _ := pair(t)
			a.listKeys(public, otherPublic)
			releaseUnder := func(key ed25519.PrivateKey) release.ID {
				if files == nil {
					return a.seal(a.emptyDraft(), key).ID
				}
				return a.seal(a.draft(files), key).ID
			}
			a.release(page("last year"))
			releaseUnder(otherKey)
			resigned := releaseUnder(key)
			a.listKeys(public)
			a.shows(files)
			if releaseUnder(key) != resigned {
				t.Error("the same key released the same files twice")
			}
		})
	}
}

func TestRollbackAfterATheftRestoresTheLastGoodRelease(t *testing.T) {
	a, _ := pair(t)
	a.listKeys(public, otherPublic)
	a.release(page("older"))
	a.release(page("good"))
	stolen := a.sign(a.draft(page("defaced")), otherKey)
	a.listKeys(public)
	if r := a.rollBack(); r.Serial <= stolen.Serial {
		t.Error("there is no release that wins where the key is still listed")
	}
	a.shows(page("good"))
	a.rollBack()
	a.shows(page("older"))
}

func TestRollbackTakesARemovedKeysTreeOnlyByName(t *testing.T) {
	a, _ := pair(t)
	a.listKeys(public, otherPublic)
	former := a.sign(a.draft(page("former")), otherKey)
	a.release(page("good"))
	a.listKeys(public)
	if _, err := a.tryRollBack(0); err == nil || !strings.Contains(err.Error(), "--to") {
		t.Errorf("unasked: %v", err)
	}
	_, err := a.tryRollBack(former.Serial)
	a.must(err)
	a.shows(page("former"))
}

func TestFilesAreDatedAnewAfterAWrongClock(t *testing.T) {
	a, _ := pair(t)
	const year = 365 * 24 * time.Hour
	a.wait(year)
	wrong := a.release(page("same"))
	a.wait(-year)
	d := a.emptyDraft()
	if !d.IsDatedAhead() {
		t.Fatal("the wrong clock goes unnoticed")
	}
	d.ResetTime()
	_, err := d.RollBack(t.Context(), wrong.Serial, a.Reader(), Writer{a.Set})
	a.must(err)
	a.seal(d, key)
	a.shows(page("same"))
	if dated := a.stat("index").ModTime(); !dated.Equal(*a.clock) || a.emptyDraft().IsDatedAhead() {
		t.Errorf("the file is dated %s at %s", dated, a.clock)
	}
}
