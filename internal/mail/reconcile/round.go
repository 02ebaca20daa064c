package reconcile

import (
	"cmp"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// peer is the rounds with one node.
type peer struct {
	*Reconciler
	address pkt.Address
	caller  bool // it is only answered

	listeners sync.Map // request → chan verdict

	mu       sync.Mutex
	due      time.Time
	setbacks int  // rounds in a row that have not agreed
	pleaded  bool // it was last told that this node is filling

	conflicted time.Time // since when every round has found a conflict
}

func (r *peer) schedule(after time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.due = r.Now().Add(after)
}

func (r *peer) isDue() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A peer that is filling too may be waiting to hear that this node no longer is.
	return !r.due.IsZero() && (!r.Now().Before(r.due) || r.pleaded && !r.Store.IsBootstrapping())
}

func (r *peer) open(request string) error {
	r.schedule(r.Every)
	return r.Store.Update(func(tx *store.Tx) error {
		m := r.recall(tx)
		return r.send(tx, m, message{Opening: true, Echo: mark{Store: m.Store}, Verdict: verdict{Request: request}, Areas: r.digests(tx, nil)})
	})
}

func (r *peer) send(tx *store.Tx, m memory, out message) error {
	standing := r.Standing(tx)
	r.mu.Lock()
	r.pleaded = standing.Bootstrapping && (m.Standing == nil || m.Standing.Bootstrapping)
	r.mu.Unlock()
	out.Standing, out.Trust, out.Mark = &standing, r.Trust(tx), mark{r.Packer.Position(), m.Repairs, tx.Generation().ID}
	return netmail.Send(r.Post, tx, r.Link, r.address, wire.Reconcile, out)
}

func (r *peer) handle(letter netmail.Message) error {
	theirs, err := netmail.Open[message](letter)
	if err == nil {
		err = theirs.validate()
	}
	if err != nil {
		return err
	}
	theirs.Verdict.Conflict = printable.Clip(theirs.Verdict.Conflict, 300)
	compared := theirs.Echo.Packed // how much of the log the round speaks for
	if theirs.Opening {
		compared = r.Packer.Position()
	}
	x, err := store.Read(r.Store, func(tx *store.Tx) *exchange { return r.answer(tx, &theirs) })
	if err != nil {
		return err
	}
	closedByPeer, closed := !theirs.Opening && len(theirs.Areas) == 0, len(x.reply.Areas) == 0
	err = r.Store.Update(func(tx *store.Tx) error {
		m := r.recall(tx)
		if was, is := m.Standing, theirs.Standing; was != nil && is != nil && was.Bootstrapping && (!is.Bootstrapping || is.Alone && !was.Alone) {
			m.Matched = "" // with what it had before it was filled
		}
		m.Heard, m.Standing, m.Store, m.Owed = r.Now(), theirs.Standing, theirs.Mark.Store, x.owed
		x.queueRepairs(tx, &m)
		if closed {
			m.conclude(&x.reply, r.Now(), tx.Generation().ID, compared)
		}
		r.remember(tx, m)
		tx.NotifyOnCommit()
		if closedByPeer {
			return nil
		}
		return r.send(tx, m, x.reply)
	})
	if err == nil && closed {
		bothFilling := theirs.Standing != nil && theirs.Standing.Bootstrapping && r.Store.IsBootstrapping()
		r.followUp(x.reply.Verdict, bothFilling || x.reply.Dated, closedByPeer)
		r.announce(x.reply.Verdict)
	} else if err == nil {
		r.schedule(r.Every)
	}
	return err
}

func (m *memory) conclude(last *message, now time.Time, storeID string, compared uint64) {
	v := last.Verdict
	v.Request = ""
	if m.Last = v; v == (verdict{}) {
		m.LastAgreement, m.Tries = now, nil
	}
	// Under a steady stream that is as near as two nodes come.
	if v == (verdict{}) || v == (verdict{Unsure: true}) && m.Standing != nil {
		m.Had, m.RefillsThen = compared, m.Refills
		if !last.Dated {
			m.Matched = storeID
		}
	}
}

// followUp checks soon whether repairs have worked, the peer has caught up or a
// conflict has passed, as one does when a round crosses a new certificate. It does
// so ever less soon while that is not so. One side waits longer, so that the
// other's round comes first.
func (r *peer) followUp(v verdict, awaitsEvidence, second bool) {
	switch {
	case v.Repaired > 0:
		r.Log.Info("digests differed", "link", r.Link, "resent", v.Repaired)
	case v.Conflict != "":
		r.Log.Warn("cannot agree", "link", r.Link, "reason", v.Conflict)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if v.Request != "" {
		r.setbacks = 0
	}
	pause := r.Every
	if v.Repaired > 0 || (v.Unsure || awaitsEvidence) && v.Conflict == "" {
		pause = min(pause, time.Second<<min(r.setbacks, 20))
		r.setbacks++
	} else {
		r.setbacks = 0
	}
	if v.Conflict == "" {
		r.conflicted = time.Time{}
	} else {
		r.conflicted = cmp.Or(r.conflicted, r.Now())
		pause = min(pause, max(time.Second, r.Now().Sub(r.conflicted)))
	}
	if second {
		pause += min(pause, time.Minute)
	}
	r.due = r.Now().Add(pause)
}
