package simulation

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A directory is what a mirror had at the last look.
type directory struct {
	files map[fnsl.Name]string
	// shown has the statements for which a file has gone, or has come back.
	shown model
}

func newDirectory() directory { return directory{shown: newModel(nil)} }

func (h *host) mirrorDir() string { return h.config.Mirrors[0].Path }

// mirrors reports whether the mirror's filter takes name.
func (h *host) mirrors(name fnsl.Name) bool {
	kinds := h.config.Mirrors[0].Kinds
	return len(kinds) == 0 || slices.Contains(kinds, name.Kind())
}

func (h *host) writeMirror() {
	progress, err := h.node.Mirrors[0].Write()
	h.checkMirrorError(err)
	if progress {
		h.world.logf("%s writes its mirror", h)
		h.checkMirror()
	}
}

func (h *host) scrub() {
	h.world.logf("%s scrubs its mirror", h)
	if err := h.node.Mirrors[0].Scrub(); !h.mirrorIsGone {
		check(err)
	}
	h.checkMirror()
}

// checkMirrorError wants an error of a mirror that is gone, and of no other.
func (h *host) checkMirrorError(err error) {
	if !h.mirrorIsGone {
		check(err)
	} else if _, missing := os.Stat(h.mirrorDir()); err == nil || !errors.Is(missing, fs.ErrNotExist) {
		fail("%s goes on with a mirror that is not mounted", h)
	}
}

// remountMirror takes the mirror away, or puts it back over whatever has been
// made in its place.
func (h *host) remountMirror() {
	elsewhere := h.mirrorDir() + ".away"
	if h.away == nil {
		h.world.logf("%s: the mirror is unmounted", h)
		check(os.Rename(h.mirrorDir(), elsewhere))
		h.away = new(h.directory)
		h.directory = newDirectory()
		h.mirrorIsGone = true
		h.writeMirror()
		h.scrub()
		return
	}
	h.world.logf("%s: the mirror is mounted again", h)
	check(errors.Join(os.RemoveAll(h.mirrorDir()), os.Rename(elsewhere, h.mirrorDir())))
	h.away, h.directory, h.mirrorIsGone = nil, *h.away, false
	h.world.pass(time.Second)
	if h.world.oneIn("scrub-first", 2) {
		h.scrub()
		h.writeMirror()
	} else {
		h.writeMirror()
		h.scrub()
	}
	if stalled := must(store.Read(h.node.Store, h.node.Mirrors[0].State)).Stalled; stalled != "" {
		fail("%s: the mirror is back, and still stalled: %s", h, stalled)
	}
}
