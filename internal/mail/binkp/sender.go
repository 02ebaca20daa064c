package binkp

import (
	"context"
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
	pause  time.Duration // for which the last step held ordinary files back
	offers int

	asked, advanced       bool // for the nrOutcome
	sentEOB, peerFinished bool
	lastWrite             time.Time
	buffer                [dataSize]byte
}

func newSender(s *session) *sender {
	return &sender{session: s, queue: newQueue(s), unanswered: map[fileID]*upload{}, lastWrite: time.Now()}
}

// close returns why mail is left behind, given how the exchange ended.
func (s *sender) close(exchangeErr error) error {
	var oldest *upload
	for _, u := range s.unanswered {
		_ = u.file.Close()
		if oldest == nil || u.serial < oldest.serial {
			oldest = u
		}
	}
	// It may be what broke the session, and would then break the next.
	if oldest != nil && oldest.parcel.Foreign {
		oldest.parcel.link.obstacles.add(oldest.parcel.Item)
	}
	return s.queue.close(exchangeErr == nil)
}

// exchange returns nil when an ordinary session is complete.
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
		if !busy || len(s.conn.pending) >= flushSize {
			if err := s.flush(); err != nil {
				return s.explain(err)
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
	var lineIsFree <-chan time.Time
	if s.pause > 0 {
		lineIsFree = time.After(s.pause)
	}
	select {
	case <-s.ctx.Done():
	case <-s.newMail:
	case <-lineIsFree:
	case <-tick:
		s.tick()
	case e := <-s.events:
		return s.handle(e)
	}
	return nil
}

func (s *sender) finished() bool { return s.sentEOB && s.peerFinished }

// explain waits briefly for the rest of the input after a failed write. It may
// acknowledge files, and say why the peer left.
func (s *sender) explain(writeErr error) error {
	for timeout := time.After(s.link.limits.linger); ; {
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
		// With no keep-alives, a peer has nothing to say while it takes a long file.
		_ = s.conn.socket.SetReadDeadline(s.lastWrite.Add(s.link.limits.idle))
	}
	return err
}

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
