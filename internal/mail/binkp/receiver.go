package binkp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// errCannotStore is all that the peer learns of a fault in our disk.
var errCannotStore = errors.New("cannot store a file")

// A receiver is the reading half of a session.
type receiver struct {
	*session
	current   *download           // nil between files: data is then dropped
	requested map[fileID]struct{} // asked for with M_GET, and not yet offered again
	asked     *position           // our M_GET for a file without an offset, until the next M_FILE
	sawEOB    bool
	outcome   nrOutcome

	handleMessage MessageHandler // nil until the peer has offered a channel
	message       []byte         // the parts so far
}

func newReceiver(s *session) *receiver {
	return &receiver{session: s, requested: map[fileID]struct{}{}}
}

func (r *receiver) run() {
	err := r.receive()
	if errors.Is(err, errTimeout) {
		// The sender may be stuck in a write that will never end.
		r.stop(err)
	}
	if keepErr := r.suspend(); keepErr != nil {
		r.link.reportHeldFile(keepErr)
	}
	r.emit(inputEnded{err})
	r.conn.socket.drain()
}

func (r *receiver) emit(e event) {
	select {
	case r.events <- e:
	case <-r.ctx.Done():
	}
}

func (r *receiver) receive() error {
	for r.ctx.Err() == nil {
		f, readErr := r.conn.read()
		if err := r.handle(f); err != nil {
			return err
		}
		if readErr != nil {
			return readErr
		}
		if r.sawEOB && r.current == nil && len(r.requested) == 0 {
			r.sawEOB = false
			r.emit(peerFinished{})
		}
	}
	return r.ctx.Err()
}

func (r *receiver) handle(f frame) error {
	switch f.command {
	case fileData:
		if r.asked != nil && len(f.data) > 0 {
			if err := r.beginUnannounced(); err != nil {
				return err
			}
		}
		return r.store(f.data)
	case mFile:
		r.asked = nil
		if err := r.suspend(); err != nil {
			return err
		}
		p, err := parsePosition(f)
		if err != nil {
			return r.skipUnusable(f.text, err)
		}
		return r.begin(p)
	case mGot, mSkip, mGet:
		p, err := parsePosition(f)
		if err != nil {
			return err
		}
		r.emit(answer{f.command, p})
	case mEOB:
		r.sawEOB = true
		return r.suspend()
	case mNul:
		if slices.Contains(optionsOf(f.text), optionNR) {
			r.emit(nrWanted{})
		}
		if slices.Contains(optionsOf(f.text), optionChannel) {
			r.openChannel()
		}
	case mPart, mMessage:
		return r.takePart(f)
	case mErr, mBsy:
		return newPeerError(f, r.link.Password)
	}
	return nil
}

// skipUnusable answers an M_FILE that cannot be parsed with an M_SKIP that repeats its
// first three arguments. If that is not possible, it returns the parse error.
func (r *receiver) skipUnusable(offer string, parseErr error) error {
	if len(offer) > maxOfferLength {
		return parseErr
	}
	fields := arguments(offer)
	if len(fields) < 3 {
		return parseErr
	}
	r.link.reportHeldFile(fmt.Errorf("not taking %s: %w", quote(fields[0]), parseErr))
	r.emit(reply{mSkip, strings.Join(fields[:3], " ")})
	return nil
}

// beginUnannounced handles mailers that answer M_GET with data but no second M_FILE.
// That is accepted only at offset 0, where the position of the data is certain.
func (r *receiver) beginUnannounced() (err error) {
	asked := *r.asked
	r.asked = nil
	if asked.offset > 0 {
		return violationf("data for %s came with no M_FILE to give its offset", quote(asked.name))
	}
	delete(r.requested, asked.fileID)
	if r.current, err = r.link.inbox.partials.open(asked, 0); err != nil {
		return cannotStore(err)
	}
	return nil
}

// begin answers an M_FILE, or gets ready for its data.
func (r *receiver) begin(offer position) error {
	id, inbox := offer.fileID, r.link.inbox
	_, requested := r.requested[id]
	delete(r.requested, id)
	if requested && offer.offset != askOffset {
		r.outcome.honoured = true
	}
	if inbox.remembers(id) {
		r.emit(reply{mGot, id.String()})
		return nil
	}
	if refusal := r.checkRoom(id); refusal != nil {
		r.link.reportHeldFile(refusal)
		r.emit(reply{mSkip, id.String()})
		return nil
	}
	held := inbox.partials.length(id)
	restart := offer.offset == 0 && held > 0 && !r.nr.mayResume()
	if restart {
		r.outcome.restarted = true
	}
	// A peer may answer our M_GET with an earlier offset than we asked for. Accept
	// that, because asking again could go on for ever.
	answeredEarlier := requested && offer.offset != askOffset && offer.offset < held
	if offer.offset != held && !restart && !answeredEarlier {
		if len(r.requested) >= maxRequests {
			return violationf("%d of our M_GETs went unanswered", maxRequests)
		}
		r.requested[id] = struct{}{}
		if offer.offset == askOffset {
			r.asked = &position{id, held}
		}
		r.emit(reply{mGet, position{id, held}.String()})
		return nil
	}
	var err error
	if r.current, err = inbox.partials.open(offer, held); err != nil {
		return cannotStore(err)
	}
	return r.store(nil) // an empty file is already complete
}

// store appends data to the current file, and acknowledges the file once it is
// complete and on disk.
func (r *receiver) store(data []byte) error {
	d := r.current
	if d == nil {
		return nil
	}
	if int64(len(data)) > d.missing() {
		r.current = nil
		d.discard()
		return violationf("%s is longer than the %d bytes announced", quote(d.id.name), d.id.size)
	}
	if err := d.write(data); err != nil {
		r.current = nil
		return cannotStore(err)
	}
	if d.missing() > 0 {
		return nil
	}
	r.current = nil
	owner := r.ownerOf(d)
	path, err := owner.inbox.accept(d)
	if err != nil {
		return cannotStore(err)
	}
	r.link.inbox.remember(d.id)
	r.worked.Store(true)
	r.emit(reply{mGot, d.id.String()})
	if !isMail(d.id) {
		r.link.notMail.report(fmt.Errorf("kept as %s; no tosser will take it", path))
	} else if r.config.Owner != nil {
		r.config.Owner.OnReceived(owner.Address)
	}
	return nil
}

// checkRoom checks the inbox of every link of the session, since the file's owner is
// not known until it is complete.
func (r *receiver) checkRoom(id fileID) error {
	for _, l := range r.authenticated {
		if err := l.inbox.checkRoom(id); err != nil {
			return err
		}
	}
	return nil
}

// ownerOf returns the link in whose inbound a complete file belongs.
func (r *receiver) ownerOf(d *download) *link {
	if len(r.authenticated) > 1 && isMail(d.id) && r.config.Author != nil {
		// If the end of the session cancelled this, the file would go to the wrong inbound.
		author := r.config.Author(context.WithoutCancel(r.ctx), d.path())
		for _, l := range r.authenticated {
			// Old packet headers leave the zone out.
			candidate := author
			candidate.Zone = cmp.Or(author.Zone, l.Address.Zone)
			if candidate == l.Address {
				return l
			}
		}
	}
	return r.link
}

// suspend closes the current file, if any, and keeps its data for resuming.
func (r *receiver) suspend() error {
	d := r.current
	if d == nil {
		return nil
	}
	r.current = nil
	if err := d.suspend(); err != nil {
		return cannotStore(err)
	}
	if d.length > d.resumedAt {
		r.worked.Store(true)
	}
	r.link.inbox.partials.prune()
	return nil
}

func cannotStore(err error) error { return fmt.Errorf("%w: %w", errCannotStore, err) }
