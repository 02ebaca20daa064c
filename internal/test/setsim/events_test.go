package setsim

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// randomEvents are what may happen to a running network. Each takes a second.
// A seed gives each a weight between its least and its most.
//
// Saved histories use these names and those of fixedEvents.
var randomEvents = []randomEvent{
	{"publish", 3, 6, (*world).publishAny},
	{"send", 10, 16, (*world).sendAny},
	{"receive", 10, 20, (*world).receive},
	{"advance", 4, 8, func(w *world) { w.anyHost().advance() }},
	{"maintain", 2, 5, func(w *world) { w.anyHost().maintain() }},
	{"wait", 0, 2, (*world).waitLong},
	{"restart", 0, 2, (*world).restartAny},
	{"switch-kind", 0, 1, (*world).switchKind},
	{"back-up", 0, 2, (*world).backUpAny},
	{"restore", 0, 1, (*world).restoreAny},
	{"change-key", 0, 1, (*world).changeKey},
	{"steal-key", 0, 1, (*world).stealKey},
	{"change-disk", 0, 3, (*world).changeDisk},
	{"abandon-release", 0, 1, (*world).abandonRelease},
}

type randomEvent struct {
	name        string
	least, most int
	play        func(*world)
}

// fixedEvents are those that the generator puts at set places in a history.
var fixedEvents = map[string]func(*world){
	"add-host": (*world).addHost,
	"add-link": (*world).addLink,
	"start":    (*world).startAll,
	"heal":     (*world).heal,
}

// play makes the named event happen.
func (w *world) play(name string) {
	if play, isFixed := fixedEvents[name]; isFixed {
		play(w)
		return
	}
	i := slices.IndexFunc(randomEvents, func(e randomEvent) bool { return e.name == name })
	if i < 0 {
		w.t.Fatalf("no event is called %s", name)
	}
	w.now = w.now.Add(time.Second)
	randomEvents[i].play(w)
}

// generate chooses the events of a history and plays them. A replay does not
// come here, so this may change freely.
func (w *world) generate(random *rand.Rand) {
	add := func(name string) {
		w.events.Begin(name)
		w.play(name)
	}
	for range 2 + random.IntN(3) {
		add("add-host")
	}
	add("add-link")
	add("start")

	var weighted []string
	for _, e := range randomEvents {
		weight := e.least + random.IntN(e.most-e.least+1)
		weighted = append(weighted, slices.Repeat([]string{e.name}, weight)...)
	}
	for range 250 {
		add(weighted[random.IntN(len(weighted))])
	}
	add("heal")
}

func (w *world) publishAny() {
	publisher := w.events.IntN("publisher", 2)
	w.publish(publisher, pick(w, "intent", edit, edit, edit, edit, edit, dump, rollback, rollback, withdrawal))
}

func (w *world) sendAny() {
	l := pick(w, "lane", w.lanes...)
	w.inFlight = append(w.inFlight, l.send()...)
}

func (w *world) waitLong() {
	w.now = w.now.Add(pick(w, "for", time.Minute, time.Hour, 8*24*time.Hour))
}

func (w *world) restartAny() {
	h := w.anyHost()
	wipe := w.events.OneIn("wipe", 3)
	h.restart(wipe)
}

// receive takes any mail in flight, so files overtake each other.
func (w *world) receive() {
	if len(w.inFlight) == 0 {
		w.events.Skip()
		return
	}
	i := 0
	if w.events.OneIn("out-of-order", 2) {
		i = w.events.IntN("file", len(w.inFlight))
	}
	m := w.inFlight[i]
	if w.events.OneIn("repeated", 12) {
		m.deliver()
		return
	}
	w.inFlight = slices.Delete(w.inFlight, i, i+1)
	if w.events.OneIn("lost", 11) {
		w.logf("%s → %s: lost", m.from, m.to)
		return
	}
	m.deliver()
}

type intent string

const (
	edit       intent = "edit"
	dump       intent = "dump" // an edit with a file that is too large for some disks
	rollback   intent = "rollback"
	withdrawal intent = "withdrawal"
)

func (w *world) publish(publisher int, intent intent) {
	h := w.publishers[publisher]
	d, err := releasetest.New(h.node, w.now)
	if h.failed(err) {
		return
	}
	var files settest.Files
	switch intent {
	case edit, dump:
		files = w.edited()
		if intent == dump {
			files["dump"] = w.noise(dumpSize)
		}
		if h.failed(d.Fill(files, w.dir)) {
			return
		}
	case rollback:
		earlier, err := d.GoBack()
		if earlier == nil || h.failed(err) {
			return
		}
		if !w.isListed(w.made[earlier.ID]) {
			w.t.Fatalf("%s rolls back to %s, which a removed key signed", h, earlier.ID)
		}
		files = w.made[earlier.ID].files
	}
	if w.events.OneIn("timed", 5) {
		d.Start = w.now.Add(pick(w, "start-in", 10*time.Second, time.Minute, 2*time.Hour)).Unix()
	}
	w.logf("%s makes a release: %s", h, intent)
	w.issue(publisher, d, files)
}

// issue signs a draft, and returns the publisher's latest release.
func (w *world) issue(publisher int, d *releasetest.Draft, files settest.Files) *made {
	// A release whose commit fails may or may not be out, so the checks could not
	// tell which is the latest.
	var signed *release.Signed
	var err error
	w.publishers[publisher].withAmpleDisk(func() { signed, err = d.Issue(w.keys.private(publisher)) })
	w.check(err)
	if w.made[signed.ID] == nil {
		w.latest = &made{Signed: signed, files: files}
		w.made[signed.ID] = w.latest
		w.logf("%s releases %s, to start at %d", w.publishers[publisher], signed.ID, d.Start)
	}
	return w.made[signed.ID]
}

// edited draws from few contents, so that objects which one release drops are
// often wanted again by a later one.
func (w *world) edited() settest.Files {
	files := settest.Files{"index": w.now.String()}
	if w.latest != nil && w.latest.files != nil {
		files = w.latest.files.With("index", w.now.String())
		delete(files, "dump")
	}
	for range pick(w, "files", 1, 2, 3) {
		path := fmt.Sprint(pick(w, "folder", "", "a/", "b/c/"), pick(w, "name", "f0", "f1", "f2"))
		if w.events.OneIn("clear-folder", 4) {
			maps.DeleteFunc(files, func(other, _ string) bool { return other[0] == path[0] })
		}
		content := pick[byte](w, "content", 0, 1, 2, 3)
		size := pick(w, "size", 0, 100, 100, 5000, 5000, 70_000)
		makeWayFor(files, path)
		files[path] = settest.Noise(content, size)
	}
	if w.events.OneIn("link", 3) {
		// The link may take the place of a file or of a directory.
		path := pick(w, "link-name", "a", "b", "f0")
		makeWayFor(files, path)
		files[path+"@"] = pick(w, "target", "index", "a", "b/c", "nothing")
	}
	return files
}

// makeWayFor removes whatever is at a path, below it, or in place of its directories.
func makeWayFor(files settest.Files, path string) {
	maps.DeleteFunc(files, func(marked, _ string) bool {
		other := strings.TrimSuffix(marked, "@")
		return strings.HasPrefix(other+"/", path+"/") || strings.HasPrefix(path, other+"/")
	})
}
