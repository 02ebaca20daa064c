package binkp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"
)

// A sender is the writing half of a session.
type sender struct {
	*session
	queue *queue

	unanswered map[fileID]*upload
	current    *upload   // whose data is going out
	asking     *upload   // offered without an offset; nothing else goes meanwhile
	rewound    []*upload // to be offered again, after an M_GET

	meter  meter
	pause  time.Duration // how long the last step chose to hold ordinary files back
	offers int           // files offered so far

	asked, advanced       bool // for the nrOutcome
	sentEOB, peerFinished bool
	lastWrite             time.Time
	buffer                [dataSize]byte
}

func newSender(s *session) *sender {
	return &sender{session: s, queue: newQueue(s), unanswered: map[fileID]*upload{}, lastWrite: time.Now()}
}

// close closes the unanswered files and the queue. It returns why mail is left in the
// outbound, if any is.
func (s *sender) close(exchangeErr error) error {
	var oldest *upload
	for _, u := range s.unanswered {
		_ = u.file.Close()
		if oldest == nil || u.serial < oldest.serial {
			oldest = u
		}
	}
	// The oldest unanswered file may be what broke the session. Offer it last next
	// time, so that it cannot block the rest.
	if oldest != nil && oldest.queuedFile.Foreign {
		oldest.queuedFile.link.failedFiles.add(oldest.queuedFile.Item)
	}
	return s.queue.close(exchangeErr == nil)
}

// exchange sends files and replies until the session ends. It returns nil when an
// ordinary session is complete.
func (s *sender) exchange() error {
	ticker := time.NewTicker(s.link.limits.rescan)
	defer ticker.Stop()
	for {
		// Answers come first: they may make the next data needless.
		for len(s.events) > 0 && !s.finished() && len(s.conn.pending) < flushSize {
			if err := s.handle(<-s.events); err != nil {
				return err
			}
		}
		if s.finished() {
			return s.flush()
		}
		busy, err := s.step()
		if err != nil {
			return err
		}
		if s.channel.sendPart(s.conn) {
			busy = true
		}
		if !busy || len(s.conn.pending) >= flushSize {
			if err := s.flush(); err != nil {
				return s.drainEvents(err)
			}
			s.queue.clearDelivered()
		}
		if s.ctx.Err() != nil {
			return context.Cause(s.ctx)
		}
		if busy || s.finished() {
			select {
			case <-ticker.C:
				s.tick()
			default:
			}
		} else if err := s.wait(ticker.C); err != nil {
			return err
		}
	}
}

// wait returns when there may be something to do.
func (s *sender) wait(tick <-chan time.Time) error {
	var pauseEnded <-chan time.Time
	if s.pause > 0 {
		pauseEnded = time.After(s.pause)
	}
	select {
	case <-s.ctx.Done():
	case <-s.newMail:
	case <-pauseEnded:
	case <-tick:
		s.tick()
	case e := <-s.events:
		return s.handle(e)
	}
	return nil
}

func (s *sender) finished() bool { return s.sentEOB && s.peerFinished }

// drainEvents briefly handles the remaining input after a failed write, which may
// acknowledge files or say why the peer left. It returns the best error available.
func (s *sender) drainEvents(writeErr error) error {
	timeout := time.After(s.conn.socket.linger)
	for {
		select {
		case <-timeout:
			return writeErr
		case e := <-s.events:
			if err := s.handle(e); err != nil {
				return err
			}
			s.conn.pending = s.conn.pending[:0] // no reply can be written
		}
	}
}

func (s *sender) flush() error {
	if len(s.conn.pending) == 0 {
		return nil
	}
	err := s.conn.flush()
	s.lastWrite = time.Now()
	if !s.keepOpen {
		// An ordinary session has no keep-alives, so the peer is silent while it receives
		// a long file. A successful write shows that it is still there.
		_ = s.conn.socket.SetReadDeadline(s.lastWrite.Add(s.link.limits.idle))
	}
	return err
}

// tick runs at each rescan interval. A kept-open session that has lasted this long
// counts as working, retries its postponed files and sends a keep-alive if one is due.
func (s *sender) tick() {
	s.stale.Store(true)
	if !s.keepOpen {
		return
	}
	s.worked.Store(true)
	s.link.recovered()
	s.queue.retry()
	if time.Since(s.lastWrite) >= s.link.limits.keepAlive {
		s.conn.send(mNul, "ALIVE")
	}
}

func (s *sender) handle(e event) error {
	switch e := e.(type) {
	case reply:
		s.conn.send(e.command, e.text)
	case answer:
		return s.answered(e)
	case nrWanted:
		s.queue.alwaysAsk = !s.keepOpen && !s.nr.sendPlain
	case peerFinished:
		s.peerFinished = true
	case inputEnded:
		return e.err
	}
	return nil
}

// dataSize is the size of the data frames that we send.
const dataSize = 16 << 10

// An upload is a file that has been offered and not yet answered for good. It
// stays open, since the peer may ask for any part of it until then.
type upload struct {
	position   // of the next byte to send
	queuedFile queuedFile
	file       *os.File

	serial   int   // numbers the session's files in the order of their first offer
	rewinds  int   // how many M_GETs the peer has sent for it
	inFlight int64 // bytes sent since the last offer
	lastSent time.Time
}

// answered handles the peer's M_GOT, M_SKIP or M_GET for one of our files.
func (s *sender) answered(a answer) error {
	u := s.unanswered[a.fileID]
	if u == nil {
		return nil
	}
	// An M_GOT before the last byte means that the peer already had the file.
	transferred := a.command == mGot && s.current != u
	s.measure(u, transferred)
	if s.current == u {
		s.current = nil
	}
	if s.asking == u {
		s.asking = nil
	}
	s.rewound = slices.DeleteFunc(s.rewound, func(other *upload) bool { return other == u })
	if a.command == mGet {
		u.offset = a.offset
		s.rewound = append(s.rewound, u)
		if s.link.advanced(a.position) {
			s.progress()
		}
		u.rewinds++
		if u.rewinds > maxRewinds {
			return violationf("%s was asked for %d times", quote(u.name), u.rewinds)
		}
		return nil
	}
	_ = u.file.Close()
	delete(s.unanswered, u.fileID)
	if a.command == mGot {
		s.progress()
		s.queue.deliver(u.queuedFile)
	} else {
		s.queue.postpone(u.queuedFile, fmt.Errorf("the peer will not take %s yet; its log should say why",
			quote(u.name)))
	}
	return nil
}

func (s *sender) progress() {
	s.advanced = true
	s.worked.Store(true)
}

// measure tells the meter about an answered file, and publishes the new rate.
func (s *sender) measure(u *upload, transferred bool) {
	if transferred && u.inFlight > 0 {
		s.meter.acknowledged(time.Now(), u.inFlight, u.lastSent)
	} else {
		s.meter.discard(u.inFlight)
	}
	u.inFlight = 0
	if rate := int64(s.meter.rate()); rate > 0 {
		s.conn.socket.sizeSendQueue(rate)
		for _, l := range s.served {
			l.sendRate.Store(rate)
		}
	}
}

// step buffers the next frame, and reports whether there was one.
func (s *sender) step() (busy bool, err error) {
	s.pause = 0
	switch {
	case s.current != nil:
		return true, s.sendData()
	case s.asking != nil:
		return false, nil
	case len(s.rewound) > 0:
		s.offer(s.rewound[0])
		s.rewound = s.rewound[1:]
		return true, nil
	case s.sentEOB || len(s.unanswered) >= sendWindow+urgentWindow:
		return false, nil
	}
	s.pause = s.meter.pause(time.Now())
	onlyUrgent := s.pause > 0 || len(s.unanswered) >= sendWindow
	if u := s.queue.next(s.unanswered, onlyUrgent); u != nil {
		s.offers++
		u.serial = s.offers
		s.offer(u)
		return true, nil
	}
	if s.keepOpen || len(s.unanswered) > 0 {
		return false, nil
	}
	if s.queue.refill() {
		return true, nil
	}
	s.conn.send(mEOB, "")
	s.sentEOB = true
	return false, nil
}

func (s *sender) offer(u *upload) {
	s.unanswered[u.fileID] = u
	s.conn.send(mFile, u.String())
	if u.offset == askOffset {
		s.asking = u
		s.asked = true
	} else {
		s.current = u
	}
}

// sendData sends one frame even for an empty file, which binkd needs.
func (s *sender) sendData() error {
	u := s.current
	data := s.buffer[:min(dataSize, u.size-u.offset)]
	if _, err := u.file.ReadAt(data, u.offset); err != nil {
		if errors.Is(err, io.EOF) {
			err = errors.New("it shrank while it was being sent")
		}
		if u.queuedFile.Foreign {
			u.queuedFile.link.failedFiles.add(u.queuedFile.Item)
		}
		return fmt.Errorf("cannot send %s: %w", quote(u.queuedFile.Path), err)
	}
	s.conn.sendData(data)
	u.inFlight += int64(len(data))
	u.lastSent = time.Now()
	s.meter.sent(u.lastSent, len(data))
	u.offset += int64(len(data))
	if u.offset == u.size {
		s.current = nil
	}
	return nil
}
