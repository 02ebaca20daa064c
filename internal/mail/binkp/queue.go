package binkp

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A queue is a session's view of its links' outbounds: what to offer next, and
// what to take out.
type queue struct {
	*session
	alwaysAsk bool   // NR mode
	batch     *batch // nil in a kept-open session
	waiting   []queuedFile
	polls     []queuedFile // poll flags, which are removed when the session succeeds

	// askFirst holds the files that the peer may already have in part or whole, or may
	// refuse. They are offered without an offset. It is nil until the outbound is read.
	askFirst      map[fileID]bool
	postponed     map[fileID]bool
	delivered     []queuedFile // acknowledged, and still in the outbound
	removalFailed bool         // removing them failed, and is not tried again until retry
	leftOver      error        // the latest reason for leaving something behind
}

func newQueue(s *session) *queue {
	q := &queue{session: s, alwaysAsk: s.inNRMode, postponed: map[fileID]bool{}}
	if !s.keepOpen {
		q.batch = newBatch(s.config, s.served)
	}
	s.stale.Store(true)
	return q
}

// next opens the next file that is not under way, or returns nil if there is none.
func (q *queue) next(underWay map[fileID]*upload, onlyUrgent bool) *upload {
	if q.stale.Swap(false) {
		q.refresh(underWay)
	}
	for len(q.waiting) > 0 && (!onlyUrgent || q.waiting[0].priority == urgent) {
		p := q.waiting[0]
		q.waiting = q.waiting[1:]
		id := p.id()
		if underWay[id] != nil {
			// A file from another directory has the same name, size and time, and binkp
			// could not tell the two apart.
			continue
		}
		file, err := q.config.Outbound.Open(p.link.Address, p.Item)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			// The file has left the outbound since it was listed.
		case err != nil:
			q.postpone(p, err)
		case q.alwaysAsk || q.askFirst[id]:
			return &upload{position: position{id, askOffset}, queuedFile: p, file: file}
		default:
			return &upload{position: position{id, 0}, queuedFile: p, file: file}
		}
	}
	return nil
}

// refresh reads the outbounds.
func (q *queue) refresh(underWay map[fileID]*upload) {
	// Check the backlog first, so that a listing that closes the batch includes
	// everything that was packed from it.
	backlogDone := q.batch != nil && !q.batch.due()
	q.waiting = q.unsent(underWay)
	if backlogDone {
		q.waiting = q.batch.close(q.waiting, underWay)
	}
}

// unsent lists the files that are not under way, postponed or delivered.
func (q *queue) unsent(underWay map[fileID]*upload) []queuedFile {
	found := q.survey()
	if q.askFirst == nil {
		// An earlier session may have begun on any of these.
		q.askFirst = map[fileID]bool{}
		for _, p := range found {
			q.askFirst[p.id()] = q.keepOpen
		}
	}
	return slices.DeleteFunc(found, func(p queuedFile) bool {
		id := p.id()
		return underWay[id] != nil || q.postponed[id] ||
			slices.ContainsFunc(q.delivered, func(d queuedFile) bool { return d.id() == id })
	})
}

// survey returns the files of all the links, in the order of their priorities.
func (q *queue) survey() (found []queuedFile) {
	q.polls = nil
	for _, l := range q.served {
		survey, err := q.config.Outbound.Survey(l.Address)
		if err != nil {
			q.leaveBehind(fmt.Errorf("cannot read the outbound: %w", err))
			continue
		}
		for _, err := range survey.Unreadable {
			l.reportHeldFile(fmt.Errorf("passing over a file in the outbound: %s", printable.Line(err.Error())))
		}
		for _, poll := range survey.Polls {
			q.polls = append(q.polls, queuedFile{Item: poll, link: l})
		}
		l.failedFiles.keepOnly(survey.Items)
		for _, item := range survey.Items {
			found = append(found, queuedFile{Item: item, link: l, priority: l.priorityOf(item)})
		}
	}
	slices.SortStableFunc(found, func(a, b queuedFile) int { return cmp.Compare(a.priority, b.priority) })
	return found
}

// refill packs more of the backlog once every file has been answered. It reports
// whether the outbound should be read again before the batch ends.
func (q *queue) refill() bool {
	if q.batch.closed() {
		return false
	}
	q.clearDelivered() // This makes room in the outbound.
	outboundIsEmpty := func() bool { return len(q.unsent(nil)) == 0 }
	if err := q.batch.pack(outboundIsEmpty); err != nil {
		q.leaveBehind(fmt.Errorf("cannot pack more mail: %w", err))
	}
	q.stale.Store(true)
	return true
}

func (q *queue) deliver(p queuedFile) {
	q.delivered = append(q.delivered, p)
	delete(q.askFirst, p.id())
}

// postpone holds a file back until retry or the next session. A failure with another
// program's file is reported, but does not count as a failure of the session.
func (q *queue) postpone(p queuedFile, reason error) {
	q.postponed[p.id()] = true
	q.askFirst[p.id()] = true
	if p.Foreign && !errors.Is(reason, spool.ErrBusy) {
		p.link.failedFiles.add(p.Item)
		p.link.reportHeldFile(reason)
	} else {
		q.leaveBehind(reason)
	}
}

// leaveBehind records why mail stays in the outbound. An ordinary session reports that
// when it ends. A kept-open session may never end, so it reports it now.
func (q *queue) leaveBehind(reason error) {
	q.leftOver = reason
	if q.keepOpen {
		q.link.reportHeldFile(reason)
	}
}

func (q *queue) retry() {
	clear(q.postponed)
	q.removalFailed = false
	q.answerPolls()
}

// answerPolls marks the poll flags for removal along with the delivered files.
func (q *queue) answerPolls() {
	for _, poll := range q.polls {
		if !slices.Contains(q.delivered, poll) {
			q.delivered = append(q.delivered, poll)
		}
	}
	q.polls = nil
}

// clearDelivered takes acknowledged files out of the outbound.
func (q *queue) clearDelivered() {
	if len(q.delivered) == 0 || q.removalFailed {
		return
	}
	for _, l := range q.served {
		var items []spool.Item
		for _, p := range q.delivered {
			if p.link == l {
				items = append(items, p.Item)
			}
		}
		if err := q.config.Outbound.Done(l.Address, items...); err != nil {
			q.removalFailed = true
			q.leaveBehind(fmt.Errorf("cannot take delivered mail out of the outbound: %w", err))
			continue
		}
		q.delivered = slices.DeleteFunc(q.delivered, func(p queuedFile) bool { return p.link == l })
		if len(items) > 0 && q.config.Owner != nil {
			q.config.Owner.OnSent(l.Address)
		}
	}
}

// close returns why mail is left in the outbound, if any is, so that the next
// call does not follow at once.
func (q *queue) close(complete bool) error {
	if complete {
		q.answerPolls()
	}
	q.removalFailed = false
	q.clearDelivered()
	return q.leftOver
}

// A queuedFile is an item in one link's outbound.
type queuedFile struct {
	spool.Item
	link     *link
	priority priority
}

func (p queuedFile) id() fileID {
	return fileID{name: p.Name, size: p.Size, time: max(0, p.ModTime.Unix())}
}

// A priority orders the files of a session. Files of equal priority keep the
// outbound's order.
type priority int

const (
	urgent priority = iota
	ordinary
	lowest
)

func (l *link) priorityOf(item spool.Item) priority {
	switch {
	case l.failedFiles.has(item):
		return lowest
	case item.Flavour.Urgent():
		return urgent
	}
	return ordinary
}

// failedFiles are the files of other programs that a session could not deliver. Later
// sessions offer them last, and they do not trigger a call.
type failedFiles struct {
	mu    sync.Mutex
	items map[spool.Item]bool
}

func (f *failedFiles) add(item spool.Item) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.items == nil {
		f.items = map[spool.Item]bool{}
	}
	f.items[item] = true
}

func (f *failedFiles) has(item spool.Item) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.items[item]
}

// keepOnly forgets those that have changed or left the outbound.
func (f *failedFiles) keepOnly(pending []spool.Item) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.items, func(item spool.Item, _ bool) bool { return !slices.Contains(pending, item) })
}
