package simulation

import (
	"bytes"
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
)

// window is how many files may wait for a link before packing must stop.
const window = 8

// A mailFile is a packet or a bundle on its way.
type mailFile struct {
	lane    *lane
	name    string
	content []byte
	news    news

	// What its receiver is told by it. Parts of a split record do not count,
	// and neither does anything in a damaged file.
	records    []*record
	statements []statement
	echomail   int
	// changeBytes is about how far the changes reach, which come first.
	changeBytes int
}

// pack steps the sender's side of the lane as its daemon would.
func (l *lane) pack() {
	link := l.from.node.Link(l.to.address())
	waiting := 0
	if l.spooled {
		waiting = len(must(link.Packer.Spooled()))
	}
	progress := must(link.Packer.Pack())
	if !progress {
		check(link.Reconciler.OpenDueRounds())
		progress = must(link.Packer.Pack())
	}
	l.spooled = l.spooled || progress
	if progress && waiting >= window {
		fail("%s: packed with %d files already waiting", l, waiting)
	}
}

// collect empties the sender's outbound, as a mailer does once it is told that
// the files have arrived.
func (w *world) collect(l *lane) (files []*mailFile) {
	if !l.spooled {
		return nil
	}
	outbound := l.from.node.Outbound
	items := must(outbound.Pending(l.to.address()))
	for _, item := range items {
		p := &mailFile{lane: l, name: item.Name, content: must(os.ReadFile(item.Path)), news: maps.Clone(l.from.news)}
		p.news[l.from] = w.now
		if len(p.content) > l.maxBundleSize {
			fail("%s: %s has %d bytes, over the link's limit", l, p.name, len(p.content))
		}
		if slices.ContainsFunc(l.history, func(old *mailFile) bool { return old.name == p.name }) {
			fail("%s: the name %s is used again", l, p.name)
		}
		w.look(p)
		w.logf("%s: %s leaves with %v %v in %d echomail messages", l, p.name, p.records, p.statements, p.echomail)
		files = append(files, p)
		l.history = append(l.history, p)
	}
	check(outbound.Done(l.to.address(), items...))
	l.spooled = false
	l.onceSent = nil
	return files
}

// look notes what a file holds, all of which must be fit to send.
func (w *world) look(p *mailFile) {
	var packet []byte
	check(bundle.Walk(context.Background(), toss.Content(p.content), int64(len(p.content)), bundle.Options{},
		func(_ string, _ int64, content io.Reader) (err error) {
			packet, err = io.ReadAll(content)
			return err
		}))
	for m, err := range wire.Unpack(packet) {
		check(err)
		if _, isEchomail := m.Area(); !isEchomail {
			continue
		}
		p.echomail++
		payload := must(wire.Decode(m))
		p.changeBytes += len(payload.Body)
		switch {
		case payload.Part.Total > 0:
		case payload.Topic == wire.Timed:
			w.genuineOrder(p.lane.from, "sends", payload.Body)
		case payload.Topic == wire.Record:
			r := w.genuineRecord(p.lane.from, "sends", payload.Body)
			p.records = append(p.records, r)
			if !slices.Concat(p.lane.sent, p.lane.onceSent).passes(r.name.Kind()) {
				fail("%s: %s got past the sender's filter", p.lane, r)
			}
		default:
			p.statements = append(p.statements, w.genuineStatement(p.lane.from, "sends", payload.Body))
		}
	}
}

// deliver hands a file to its receiver, which must take it off our hands
// whatever it holds.
func (w *world) deliver(p *mailFile) {
	l, h := p.lane, p.lane.to
	inbound := h.node.Link(l.from.address()).Inbound
	path := filepath.Join(inbound, p.name)
	check(os.MkdirAll(inbound, 0o770))
	check(os.WriteFile(path, p.content, 0o660))
	h.news.add(p.news)
	report := must(h.node.Inbounds.Toss(context.Background()))
	w.logf("%s: %s arrives: %s", l, p.name, report.Counts)
	if _, err := os.Lstat(path); err == nil {
		fail("%s: %s stays in the inbound", l, p.name)
	}
	for _, r := range p.records {
		if l.accepted.passes(r.name.Kind()) {
			h.told.learnRecord(r)
		}
	}
	for _, s := range p.statements {
		if l.accepted.passes(s.name.Kind()) && h.keys.publishers.lists(s.signer) {
			h.told.learnStatement(s)
		}
	}
	if l.byHand {
		l.owed = model{} // nobody can be asked whether that was all
	}
	h.checkStore()
	h.reviewBootstrap()
}

// deliverCutShort delivers half of a file, which must be kept with a reason.
func (w *world) deliverCutShort(p *mailFile) {
	w.logf("%s: %s is cut short", p.lane, p.name)
	half := p.content[:len(p.content)/2]
	w.deliver(&mailFile{lane: p.lane, name: p.name, content: half, news: p.news})
	for _, item := range must(p.lane.to.node.Bad.List()) {
		if item.Reason != "" && bytes.Equal(must(os.ReadFile(item.Path)), half) {
			return
		}
	}
	fail("%s: what came of %s was not set aside", p.lane, p.name)
}

// deliverAltered overwrites a few bytes. MSGIDs are random, and so are the sizes
// of bundles and reports. So that a history repeats itself, a bundle is hit
// at one of three fixed places.
func (w *world) deliverAltered(p *mailFile) {
	const headerBytes = 400
	content := bytes.Clone(p.content)
	offsets := map[string]int{"start": 0, "middle": len(content) / 2, "end": len(content) - 20}
	at := offsets[pick(w, "in-bundle", "start", "middle", "end")]
	anywhere := w.events.Fraction("in-packet")
	if bundle.IsPacketName(p.name) {
		at = min(int(anywhere*float64(headerBytes+p.changeBytes)), len(content)-20)
	}
	w.logf("%s: %s is altered", p.lane, p.name)
	patterns := []string{"\x00\x00\x00\x00", "\xff\xff\xff\xff", "junk", "#\r|#"}
	copy(content[at:], patterns[w.events.IntN("pattern", len(patterns))])
	w.deliver(&mailFile{lane: p.lane, name: p.name, content: content, news: p.news})
}
