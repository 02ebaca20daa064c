package heartbeat

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A Recipient is a node that reports are passed on to.
type Recipient struct {
	Link, Peer pkt.Address
	// Ready reports whether the link takes its mail, so that reports do not pile
	// up for one that is down. It is asked only when there is something to send.
	Ready func() bool
}

const (
	// Grace is how long a change may be on its way before its absence is a difference.
	Grace = 5 * time.Second
	// busyFor is how long after a change its area counts as still changing.
	busyFor = 500 * time.Millisecond
	// saveEvery bounds what a crash forgets.
	saveEvery = 30 * time.Second
)

// Tick says how often to call Tend.
func (r *Registry) Tick() time.Duration { return min(busyFor, max(50*time.Millisecond, r.Every/8)) }

// Maintain makes a new report if one is due, and passes reports on.
func (r *Registry) Maintain() error {
	r.tending.Lock()
	defer r.tending.Unlock()
	now := r.now()
	head, err := store.Read(r.store, (*store.Tx).Head)
	moving := head != r.head
	if moving {
		r.head, r.moved = head, now
	}
	// Looking has a cost, so it is frequent only while the state settles.
	if err == nil && (r.stirred.Swap(false) || !moving && now.Sub(r.moved).Abs() < Grace || now.Sub(r.observed).Abs() >= min(Grace, r.Every/6)) {
		r.observed, err = now, r.renew(false)
	}
	if err == nil {
		err = r.send(r.Correspondents(), false)
	}
	if now.Sub(r.saved).Abs() >= saveEvery {
		r.saved, err = now, errors.Join(err, r.Flush())
	}
	return err
}

// Piggyback queues, for mail that leaves now, all that some nodes have not had.
func (r *Registry) Piggyback(to []Recipient) error {
	r.tending.Lock()
	defer r.tending.Unlock()
	if err := r.renew(true); err != nil {
		return err
	}
	return errors.Join(r.send(to, true), r.Flush())
}

// renew signs a new report if the state has settled on something new, or for a
// heartbeat. final says that no report will follow when the state settles.
func (r *Registry) renew(final bool) error {
	report, err := r.current()
	if err != nil {
		return err
	}
	for i := range report.Areas {
		report.Areas[i].Busy = report.Areas[i].Busy && !final
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	self := cmp.Or(r.members[r.Addresses[0]], &member{})
	report.Serial = uint64(max(0, report.Time.UnixMilli()))
	if self.Latest != nil {
		last := self.Latest.report
		if !r.isDue(last, report, final) {
			return nil
		}
		report.Serial = max(report.Serial, last.Serial+1)
	}
	sealed, err := seal(report, r.Key)
	if err == nil {
		r.keep(self, &self.Latest, &heard{Sealed: sealed, At: report.Time, report: report})
	}
	return err
}

func (r *Registry) isDue(last, next *Report, final bool) bool {
	switch age := next.Time.Sub(last.Time).Abs(); {
	case age >= r.Every-r.Every/4 || last.Every != next.Every || len(next.Reached) > len(last.Reached) || last.Run != next.Run && !final:
		return true
	case isStillBehind(last, next) && !final:
		return age >= r.Every/6 && last.texts()+last.digests() != next.texts()+next.digests()
	case next.isBusy():
		return age >= r.Every/6 || (len(last.Problems) > 0) != (len(next.Problems) > 0)
	case last.digests() != next.digests():
		return true
	default:
		return !final && last.texts() != next.texts() && age >= time.Second
	}
}

// newsPause lets a hub gather news, since it writes a file to every link for
// each piece. A report must still arrive well within Grace.
func (r *Registry) newsPause(correspondents int) time.Duration {
	const each = 100 * time.Millisecond
	return min(time.Duration(max(0, correspondents-wire.FewLinks))*each, Grace/2, r.Every/4)
}

// canWaitForNews is true of a leaf that has a problem. It is behind whatever it
// hears, and no other node hears anything through it.
func (r *Registry) canWaitForNews(peer pkt.Address) bool {
	m := r.members[peer]
	if m == nil || m.Latest == nil {
		return false
	}
	report := m.Latest.report
	return len(report.Problems) > 0 && !report.publishes() && len(report.Links) == 1 && len(report.Links[0].Peers) <= 1
}

// send passes on news at once or nearly, and heartbeats a few times in their interval.
func (r *Registry) send(to []Recipient, atOnce bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, letters := r.now(), map[*Recipient]letter{}
	for i := range to {
		c := &to[i]
		if r.Sent[c.Peer] == r.Sequence {
			continue
		}
		content, pause := r.unsent(c.Peer, len(to) > wire.FewLinks && r.canWaitForNews(c.Peer))
		if len(content.Reports) > 0 && (atOnce || now.Sub(r.sentAt[c.Peer]).Abs() >= max(pause, r.newsPause(len(to)))) && (c.Ready == nil || c.Ready()) {
			letters[c] = content
		}
	}
	if len(letters) == 0 {
		return nil
	}
	err := r.store.Update(func(tx *store.Tx) error {
		for i := range to {
			const perLetter = 4 << 20
			for reports := letters[&to[i]].Reports; len(reports) > 0; {
				count := 0
				for size := 0; count < len(reports) && size < perLetter; count++ {
					size += len(reports[count])
				}
				if err := netmail.Send(r.post, tx, to[i].Link, to[i].Peer, wire.Receipt, letter{reports[:count]}); err != nil {
					return err
				}
				reports = reports[count:]
			}
		}
		return nil
	})
	if err == nil {
		for c := range letters {
			r.Sent[c.Peer], r.sentAt[c.Peer], r.dirty[r.Addresses[0]] = r.Sequence, now, true
		}
	}
	return err
}

// unsent returns what a peer has not had, oldest first, and how long
// after the last letter it may wait.
func (r *Registry) unsent(peer pkt.Address, newsCanWait bool) (content letter, pause time.Duration) {
	var due []*heard
	pause = r.Every / 4
	for _, m := range r.members {
		for _, h := range []*heard{m.Latest, m.Rival} {
			if h == nil || h.Sequence <= r.Sent[peer] || h.From == peer || slices.Contains(h.report.Addresses, peer) {
				continue
			}
			if due, pause = append(due, h), min(pause, h.report.Every/4); h.News > r.Sent[peer] && !newsCanWait {
				pause = 0
			}
		}
	}
	slices.SortFunc(due, func(a, b *heard) int { return cmp.Compare(a.Sequence, b.Sequence) })
	for _, h := range due {
		content.Reports = append(content.Reports, h.Sealed)
	}
	return content, pause
}
