package node

import (
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

const (
	// maxMailWait bounds how long mail that keeps coming can delay a timed record.
	// Cancellations have priority, so they are among the first mail to arrive.
	maxMailWait = 10 * time.Minute
	// lateArrivalWait is how long a timed record that came after its time waits for
	// the next file of the same delivery, which may cancel it.
	lateArrivalWait = 3 * time.Second
	// resumeWait is how long a daemon that was suspended gives its sessions to
	// deliver what has piled up, or to fail and be opened again.
	resumeWait = 10 * time.Second
)

// pendingMail implements timetable.Mail: it looks for mail that may cancel a
// timed record, in the inbounds and on the links.
type pendingMail struct {
	inbounds *Inbounds
	links    Links
	daemon   *daemonState
	now      func() time.Time
}

func (m *pendingMail) Pending(tx *store.Tx, due timetable.Due) string {
	const inbound = "the mail in the inbound has been tossed"
	if !m.daemon.isRunning() {
		if m.inbounds.HasMail() {
			return inbound
		}
		if m.daemon.hasStopped(tx) && m.dependsOnDaemon() {
			return "the daemon has started and has heard from the links"
		}
		return ""
	}

	now := m.now()
	if now.Sub(due.Resumed) < resumeWait && m.dependsOnDaemon() {
		return "the mail that came while the daemon was suspended has been read"
	}
	since := slices.MaxFunc([]time.Time{due.Since, due.Resumed, m.daemon.started}, time.Time.Compare)
	if now.Sub(since) > maxMailWait {
		return ""
	}
	// Mail moves from a link to the inbound, so the links are looked at first.
	wasDownSinceArrival := due.FirstArrival.Before(m.daemon.started)
	for _, link := range m.links {
		known := link.neighbourWithoutReports(tx)
		isAwaited := wasDownSinceArrival && known.IsAwaited(m.daemon.started, now)
		if isAwaited || known.IsDelivering(now) {
			return fmt.Sprintf("link %s has delivered its mail", link.Address)
		}
	}
	if m.inbounds.HasMail() || now.Sub(due.LateArrival) < lateArrivalWait {
		return inbound
	}
	return ""
}

// dependsOnDaemon reports whether some link's mail is fetched only by the daemon.
func (m *pendingMail) dependsOnDaemon() bool {
	for _, link := range m.links {
		if link.transport == neighbour.OwnMailer && !link.AcceptsNothing() {
			return true
		}
	}
	return false
}
