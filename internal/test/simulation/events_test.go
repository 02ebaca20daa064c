package simulation

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func (w *world) waitLong() {
	w.pass(pick(w, "for", time.Minute, time.Hour, 8*24*time.Hour))
}

func (w *world) maintainAndReport() {
	w.maintain()
	w.report()
}

// maintain is what the daemons do every second.
func (w *world) maintain() {
	for _, h := range w.hosts {
		if h.source != nil {
			h.source.maintain()
		}
		h.reviewBootstrap()
		h.publishDue()
	}
}

func (w *world) report() {
	if !w.reporting {
		return
	}
	for _, h := range w.hosts {
		if !h.asleep {
			check(h.node.Heartbeats.Maintain())
		}
	}
}

func (w *world) send() { w.sendOn(w.anyLane()) }

func (w *world) sendOn(l *lane) {
	l.encloseReports()
	l.pack()
	if !l.down && !l.from.asleep && !l.to.asleep {
		w.inFlight = append(w.inFlight, w.collect(l)...)
	}
}

// A fate is what happens to a file on its way.
type fate string

const (
	lost      fate = "lost"
	truncated fate = "truncated"
	altered   fate = "altered"
	repeated  fate = "repeated"
	intact    fate = "intact"
)

var weightedFates = append([]fate{lost, lost, truncated, altered, altered, repeated}, slices.Repeat([]fate{intact}, 10)...)

// receive takes any file in flight, so files overtake each other.
func (w *world) receive() {
	if len(w.inFlight) == 0 {
		w.events.Skip()
		return
	}
	i := w.events.IntN("file", len(w.inFlight))
	p := w.inFlight[i]
	w.inFlight = slices.Delete(w.inFlight, i, i+1)
	switch pick(w, "fate", weightedFates...) {
	case lost:
		w.logf("%s: %s is lost", p.lane, p.name)
	case truncated:
		w.deliverCutShort(p)
	case altered:
		w.deliverAltered(p)
	case repeated:
		w.inFlight = append(w.inFlight, p)
		w.deliver(p)
	case intact:
		w.deliver(p)
	}
}

// receiveAgain delivers any file that has ever been sent.
func (w *world) receiveAgain() {
	l := w.anyLane()
	if len(l.history) == 0 {
		w.events.Skip()
		return
	}
	w.logf("%s: a replay", l)
	w.deliver(l.history[w.events.IntN("file", len(l.history))])
}

func (w *world) partition() {
	l := w.anyLane()
	l.down = !l.down
	w.logf("%s is down: %t", l, l.down)
}

// forge has a neighbour send a forged record, or an outsider's withdrawal.
func (w *world) forge() {
	l := w.anyLane()
	forgery := w.anyForgery()
	c := change.Change{Form: change.Record, Body: forgery.body}
	if forgery.name.Kind().RootSigned() && w.oneIn("withdrawal", 2) {
		withdrawal := publisher.Statement{
			Name:     forgery.name,
			UID:      must(fnsl.Parse(forgery.body)).UID,
			Counter:  1,
			Withdraw: true,
		}
		c = change.Change{Form: change.Statement, Body: withdrawal.Sign(w.corpus.outsider)}
	}
	w.logf("%s: a forgery about %s", l, forgery.name)
	header := pkt.Header{From: l.from.address(), To: l.to.address(), Created: w.now}
	check(wire.NewComposer(header.From, header.To, w.now).Echomail(change.Name(forgery.name), c, nil, nil, func(m *pkt.Message) error {
		w.deliver(&mailFile{lane: l, name: "0000000f.pkt", content: must(wire.Pack(header, m))})
		return nil
	}))
}

// disrupt restarts, restores, wipes or backs up a node.
func (w *world) disrupt() {
	h := w.anyHost()
	switch {
	case w.oneIn("restart", 4):
		h.restart()
	case h.backup != nil:
		h.restore()
	case w.oneIn("wipe", 3):
		h.wipe(w.oneIn("mirror-too", 3))
	default:
		h.backUp()
	}
}

// checkUp is one of a node's periodic tasks, or "verify --repair" in small steps.
func (w *world) checkUp() {
	h := w.anyHost()
	switch pick(w, "task", "expire", "scrub", "verify") {
	case "expire":
		check(h.node.Flush())
		check(h.node.Maintenance.Expire())
	case "scrub":
		h.writeMirror()
		h.scrub()
	default:
		w.logf("%s verifies its mirror", h)
		check(h.node.Mirrors[0].Adopt())
		h.mirrorIsGone = false
		verify := h.node.Mirrors[0].NewCheck(mirror.CheckOptions{Repair: true})
		defer verify.Close()
		for done := false; !done; h.checkMirror() {
			done = must(verify.Step(1 + len(h.held)/4))
		}
	}
}

// editMirror deletes a file, tears it, or puts a forgery or another published
// version in its place.
func (w *world) editMirror() {
	h := w.anyHost()
	if len(h.files) == 0 {
		return
	}
	name := pick(w, "name", slices.Sorted(maps.Keys(h.files))...)
	contents := []string{"", "<?xml", string(w.anyForgery().body)}
	for _, r := range slices.Concat(w.corpus.versions[name], w.corpus.forgeries) {
		if r.name == name && (w.published[r] || r.serial == 0) {
			contents = append(contents, string(r.body))
		}
	}
	content := contents[w.events.IntN("content", len(contents))]
	path := filepath.Join(h.mirrorDir(), string(name))
	w.logf("%s: %s is edited to %d bytes: %s", h, name, len(content), w.corpus.byBody[content])
	h.files[name] = content
	if content == "" {
		delete(h.files, name)
		check(os.Remove(path))
	} else {
		check(os.WriteFile(path, []byte(content), 0o644))
	}
}
