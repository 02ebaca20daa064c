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

// misbehave lets random things happen. Each seed leaves some kinds out and has
// others twice as often, since a few together reach what an even mix does not.
func (w *world) misbehave() {
	const steps = 80
	var events []func()
	for _, kind := range []struct {
		least, most int
		event       func()
	}{
		{6, 12, w.publish},
		{0, 2, w.publishCertificate},
		{0, 4, w.withdraw},
		{0, 3, w.republish},
		{10, 20, w.send},
		{10, 20, w.receive},
		{0, 3, w.replay},
		{0, 2, w.forge},
		{0, 2, w.partition},
		{0, 2, func() { w.pass(pick(w, []time.Duration{time.Minute, time.Hour, 8 * 24 * time.Hour})) }},
		{3, 8, func() { pick(w, w.hosts).writeMirror() }},
		{0, 3, w.editMirror},
		{0, 3, w.checkUp},
		{0, 4, w.mishap},
		{0, 2, func() { pick(w, w.hosts).remountMirror() }},
		{0, 2, w.changeAreas},
		{0, 1, w.changeLink},
		{0, 2, w.changeMirrorFilter},
		{0, 3, w.changeRootKeys},
		{0, 3, w.changePublisherKeys},
		{0, 8, w.atSource((*source).edit)},
		{0, 3, w.atSource((*source).failOrRecover)},
	} {
		events = append(events, slices.Repeat([]func(){kind.event}, kind.least+w.IntN(kind.most-kind.least+1))...)
	}
	w.publishCertificate()
	for step := range steps {
		w.serial = 1 + lastSerial*step/steps
		w.pass(time.Second)
		pick(w, events)()
		if w.weighEvidence(); w.oneIn(3) {
			w.doChores()
			w.report()
		}
	}
}

// doChores is what the daemons do every second.
func (w *world) doChores() {
	for _, h := range w.hosts {
		if h.source != nil {
			h.source.tend()
		}
		h.reviewStanding()
	}
}

func (w *world) report() {
	if !w.reporting {
		return
	}
	for _, h := range w.hosts {
		check(h.node.Heartbeats.Maintain())
	}
	pick(w, w.hosts).verdicts()
}

func (w *world) send() {
	l := pick(w, w.lanes)
	l.encloseReports()
	if l.pack(); !l.down {
		w.inFlight = append(w.inFlight, w.collect(l)...)
	}
}

// receive takes any parcel in flight, so they overtake each other.
func (w *world) receive() {
	if len(w.inFlight) == 0 {
		return
	}
	i := w.IntN(len(w.inFlight))
	p := w.inFlight[i]
	w.inFlight = slices.Delete(w.inFlight, i, i+1)
	switch w.IntN(16) {
	case 0, 1:
		w.tell("%s: %s is lost", p.lane, p.name)
	case 2:
		w.deliverCutShort(p)
	case 3, 4:
		w.deliverAltered(p)
	case 5:
		w.inFlight = append(w.inFlight, p)
		fallthrough
	default:
		w.deliver(p)
	}
}

func (w *world) replay() {
	if l := pick(w, w.lanes); len(l.history) > 0 {
		w.tell("%s: a replay", l)
		w.deliver(pick(w, l.history))
	}
}

func (w *world) partition() {
	l := pick(w, w.lanes)
	l.down = !l.down
	w.tell("%s is down: %t", l, l.down)
}

// forge has a neighbour send a forged record, or an outsider's withdrawal.
func (w *world) forge() {
	l, forgery := pick(w, w.lanes), pick(w, w.corpus.forgeries)
	c := change.Change{Form: change.Record, Body: forgery.body}
	if forgery.name.Kind().RootSigned() && w.oneIn(2) {
		withdrawal := publisher.Statement{Name: forgery.name, UID: must(fnsl.Parse(forgery.body)).UID, Counter: 1, Withdraw: true}
		c = change.Change{Form: change.Statement, Body: withdrawal.Sign(w.corpus.outsider)}
	}
	w.tell("%s: a forgery about %s", l, forgery.name)
	header := pkt.Header{From: l.from.address(), To: l.to.address(), Created: w.now}
	check(wire.NewComposer(header.From, header.To, w.now).Echomail(change.Name(forgery.name), c, nil, nil, func(m *pkt.Message) error {
		w.deliver(&parcel{lane: l, name: "0000000f.pkt", content: must(wire.Pack(header, m))})
		return nil
	}))
}

func (w *world) mishap() {
	switch h := pick(w, w.hosts); {
	case w.oneIn(4):
		h.restart()
	case h.backup != nil:
		h.restore()
	case w.oneIn(3):
		h.wipe(w.oneIn(3))
	default:
		h.backUp()
	}
}

// checkUp is one of a node's chores, or "verify --repair" in small steps.
func (w *world) checkUp() {
	switch h := pick(w, w.hosts); w.IntN(3) {
	case 0:
		check(h.node.Flush())
		check(h.node.Expire())
	case 1:
		h.writeMirror()
		h.patrol()
	default:
		w.tell("%s verifies its mirror", h)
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
	h := pick(w, w.hosts)
	if len(h.files) == 0 {
		return
	}
	name := pick(w, slices.Sorted(maps.Keys(h.files)))
	contents := []string{"", "<?xml", string(pick(w, w.corpus.forgeries).body)}
	for _, r := range slices.Concat(w.corpus.versions[name], w.corpus.forgeries) {
		if r.name == name && (w.published[r] || r.serial == 0) {
			contents = append(contents, string(r.body))
		}
	}
	content, path := pick(w, contents), filepath.Join(h.mirrorDir(), string(name))
	w.tell("%s: %s is edited to %d bytes: %s", h, name, len(content), w.corpus.byBody[content])
	if h.files[name] = content; content == "" {
		delete(h.files, name)
		check(os.Remove(path))
	} else {
		check(os.WriteFile(path, []byte(content), 0o644))
	}
}
