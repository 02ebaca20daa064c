package setsim

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// advance checks that the mirror then shows one release that was made, whole,
// not early, not after a later one, and with the same times as everywhere else.
func (h *host) advance() {
	h.failed(h.set().Advance(context.Background()))
	shown, isSettled := h.mirrorState()
	if shown.Release == h.shown || !isSettled {
		return
	}
	r := h.made[shown.Release]
	h.logf("%s shows %s", h, shown.Release)
	if r == nil || !r.Due(h.now) || !h.mayFollow(r, h.made[h.shown]) {
		h.t.Fatalf("%s went from %s to %s: %+v", h, h.shown, shown.Release, r)
	}
	h.shown = r.ID
	h.checkMirror(r)
}

// checkMirror checks that the mirror has a release's files, with the times that they
// had on the first node to show them.
func (h *host) checkMirror(r *made) {
	h.check(h.compareMirror(r.files))
	times := map[string]time.Time{}
	for path := range r.files {
		info, err := os.Lstat(filepath.Join(h.mirror(), strings.TrimSuffix(path, "@")))
		h.check(err)
		times[path] = info.ModTime()
	}
	if r.times == nil {
		r.times = times
	} else if !maps.Equal(times, r.times) {
		h.t.Fatalf("%s has the times %v, and another node %v", h, times, r.times)
	}
}

// mayFollow reports whether a mirror may switch to a release from another, which
// is nil for none. A listed key counts for more than a later serial.
func (w *world) mayFollow(next, before *made) bool {
	if before == nil {
		return true
	}
	if w.isListed(next) != w.isListed(before) {
		return w.isListed(next)
	}
	return next.ID.Compare(before.ID) > 0
}

// maintain checks that a collection leaves every kept release readable.
func (h *host) maintain() {
	h.prepareSpares()
	h.failed(h.set().Maintain())
	reader := h.set().Reader()
	for _, r := range h.set().Status().Releases {
		if files := (settest.Files{}); r.Whole && !r.Withdraws() {
			if err := readTree(reader, r.Root, "", files); err != nil || !maps.Equal(files, h.made[r.ID].files) {
				h.t.Fatalf("%s keeps %s, and cannot read it back: %v", h, r.ID, err)
			}
		}
	}
}

func readTree(source tree.Source, dir tree.Ref, path string, into settest.Files) error {
	return tree.Open(source, dir).Each(func(e *tree.Entry) error {
		path := tree.Join(path, e.Name)
		switch e.Kind {
		case tree.Directory:
			return readTree(source, e.Ref, path, into)
		case tree.Symlink:
			into[path+"@"] = e.Target
			return nil
		}
		var content strings.Builder
		content.Grow(int(e.Ref.Bytes))
		err := tree.ReadFile(source, e.Ref, func(piece []byte) error {
			content.Write(piece)
			return nil
		})
		into[path] = content.String()
		return err
	})
}

// heal loses no more mail, and repairs the disks. With no command the nodes must all
// come to show the latest release, if a wipe has left it anywhere, and then fall quiet.
func (w *world) heal() {
	w.logf("healing")
	for _, h := range w.hosts {
		h.disk.repair()
	}
	for _, m := range w.inFlight {
		m.deliver()
	}
	survives := w.latest != nil && slices.ContainsFunc(w.hosts, func(h *host) bool {
		return slices.ContainsFunc(h.set().Status().Releases, func(r sets.Info) bool { return r.ID == w.latest.ID && r.Whole })
	})
	if survives {
		w.converge()
	}
	w.now = w.now.Add(time.Second)
	w.publish(w.events.IntN("publisher", 2), edit)
	w.converge()
	w.now = w.now.Add(3 * config.DefaultReconcileEvery)
	w.checkIsQuiet()
	w.checkStateSizes()
	// In the other histories, the nightly releases meet the garbage that is left.
	if w.events.OneIn("drop", 2) {
		w.dropGarbage()
	}
	w.releaseNightly()
	w.checkStateSizes()
	w.dropGarbage()
}

// checkIsQuiet carries the mail of nodes that agree, which must have no objects.
func (w *world) checkIsQuiet() {
	if batches := w.runUntilIdle(); batches > 0 {
		w.t.Fatalf("nodes that agree sent %d object batches", batches)
	}
}

func (w *world) converge() {
	lags := func(h *host) bool { return h.shown != w.latest.ID || !h.set().Serves(w.latest.ID) }
	pause := config.DefaultReconcileEvery
	for w.runUntilIdle(); slices.ContainsFunc(w.hosts, lags); pause *= 2 {
		if h := w.hosts[slices.IndexFunc(w.hosts, lags)]; pause > 48*time.Hour {
			w.t.Fatalf("%s stays at %s and not %s: %+v", h, h.shown, w.latest.ID, h.set().Status())
		}
		w.now = w.now.Add(pause)
		w.runUntilIdle()
	}
}

func (w *world) runUntilIdle() (batches int) {
	for range 200 {
		idle := true
		w.now = w.now.Add(10 * time.Millisecond)
		for _, l := range w.lanes {
			l.from.advance()
			for _, m := range l.send() {
				batches += m.deliver().ObjectBatches
				idle = false
			}
		}
		if idle {
			return batches
		}
	}
	w.t.Fatal("the mail goes round for ever")
	return 0
}
