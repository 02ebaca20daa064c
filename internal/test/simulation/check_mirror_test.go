package simulation

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// checkMirror judges what the node has done to its directory since the last
// look. What others did to it is in h.files already.
func (h *host) checkMirror() {
	before := h.files
	h.files = h.readMirror()
	for name, content := range h.files {
		if content != before[name] {
			h.checkWritten(name, h.world.genuineRecord(h, "wrote", []byte(content)))
		}
	}
	for name, content := range before {
		old, now := h.recordIn(content, name), h.file(name)
		if old != nil && h.canVerify(old) && old.outranks(now) && !h.told.hides(old) {
			fail("%s: the mirror had %s, and now has %s", h, old, now)
		}
	}
	h.checkNothingUndone(before)
}

func (h *host) readMirror() map[fnsl.Name]string {
	entries, err := os.ReadDir(h.mirrorDir())
	if !errors.Is(err, fs.ErrNotExist) {
		check(err)
	}
	files := map[fnsl.Name]string{}
	for _, entry := range entries {
		files[fnsl.Name(entry.Name())] = string(must(os.ReadFile(filepath.Join(h.mirrorDir(), entry.Name()))))
	}
	return files
}

// file returns the genuine record that the mirror has under name, or nil.
func (h *host) file(name fnsl.Name) *record { return h.recordIn(h.files[name], name) }

func (h *host) recordIn(content string, name fnsl.Name) *record {
	if r := h.world.corpus.byBody[content]; r != nil && r.name == name {
		return r
	}
	return nil
}

// canVerify reports whether the node has the key to a file in its mirror: from
// its store, or from a later certificate in the directory.
func (h *host) canVerify(r *record) bool {
	certificate := h.file(certificateName)
	return h.told.isCurrent(r) || certificate != nil && h.keys.roots.lists(certificate.root) && r.era == eraOf(certificate.serial) && r.era > h.told.era()
}

func (h *host) checkWritten(name fnsl.Name, r *record) {
	certificate := h.file(certificateName)
	switch {
	case r.name != name:
		fail("%s wrote %s as %s", h, r, name)
	case h.told.hides(r):
		fail("%s wrote %s, which is withdrawn", h, r)
	case !h.mirrors(name):
		fail("%s wrote %s, which its mirror does not take", h, r)
	case name == statusName && !h.mirrors(updateName):
	case announcesMore(r, h.file(updateName)) && h.keys.roots.lists(h.file(updateName).root):
		fail("%s wrote %s beside %s", h, r, h.file(updateName))
	case name == statusName && h.file(updateName) == nil && h.held[updateName].served != nil:
		fail("%s wrote %s ahead of its update", h, r)
	case r.era == anyEra || !h.mirrors(certificateName):
	case certificate == nil && h.held[certificateName].served != nil, certificate != nil && eraOf(certificate.serial) < r.era:
		fail("%s wrote %s ahead of its certificate; the mirror has %s", h, r, certificate)
	}
}

// checkMirrorIsComplete is for a node that has had time to mend everything.
func (h *host) checkMirrorIsComplete() {
	for name := range h.files {
		if r := h.file(name); r != nil && h.told.hides(r) && h.canVerify(r) {
			fail("%s: the mirror still has %s, which is withdrawn", h, r)
		}
	}
	for name, held := range h.held {
		want := held.record
		if held.withdrawn {
			want = nil
		}
		_, exists := h.files[name]
		found := h.file(name)
		switch {
		case !h.mirrors(name):
		case exists && found == nil:
			fail("%s: the mirror still has a false %s", h, name)
		case found == want:
		case h.mirrors(updateName) && (announcesMore(want, h.held[updateName].served) || announcesMore(want, h.file(updateName))):
		case found != nil && h.canVerify(found) && found.outranks(held.record):
			// It is newer than the store's, and so is left in place.
		default:
			fail("%s: the mirror has %s in place of %s", h, found, want)
		}
	}
}
