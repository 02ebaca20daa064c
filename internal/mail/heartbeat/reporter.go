package heartbeat

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	// Grace is how long a change may be on its way before its absence is a difference.
	Grace = 5 * time.Second
	// busyFor is how long after a change its area counts as still changing.
	busyFor = 500 * time.Millisecond
)

// Observer supplies what a node's report says besides the store's digests.
type Observer interface {
	// Observe returns the state of the node, given the areas that exist anywhere.
	Observe(areas []change.Area) (Observation, error)
	// Published returns the areas whose changes are entered on this node.
	Published(*store.Tx) []change.Area
	// Describe returns what the store's digest of an area does not show.
	Describe(change.Area) AreaDetails
}

// AreaDetails has the fields of an Area that come from outside the store.
type AreaDetails struct {
	Meanwhile *uint64
	Start     int64
	Pending   bool
	Listed    []pkt.Address
}

// Observation is the State of this node without its areas.
type Observation struct {
	Problems  []problem.Problem
	Notes     []string
	Sets      []Served
	Links     []Link
	Transient bool
	Inviter   binkp.Fingerprint
	Revoked   []Revocation
}

// ReporterSettings is what a Reporter needs to know of its node.
type ReporterSettings struct {
	Name     string
	Version  string
	Every    time.Duration
	HubEvery time.Duration // as in a Report
	Mirrors  []string      // as in a Report
	Key      ed25519.PrivateKey
	Observer Observer
	Audience Audience
	Router   *netmail.Router
}

// Reporter adds this node's own reports to a Registry, and sends all that the
// Registry holds to the neighbours. It is safe for concurrent use.
type Reporter struct {
	*Registry
	self ReporterSettings
	run  string // the Run of its reports

	working    sync.Mutex // guards the rest, and is taken before Registry.mu
	head       uint64     // of the store's log, at the last Maintain
	movedAt    time.Time  // when head last changed
	observedAt time.Time
}

// NewReporter returns a Reporter that has not reported yet.
func NewReporter(registry *Registry, settings ReporterSettings) *Reporter {
	return &Reporter{
		Registry: registry,
		self:     settings,
		run:      rand.Text()[:12],
	}
}

// Run calls Maintain a few times a second until ctx ends. In between, it passes
// on reports as they arrive, since a wait for the tick would add up over many hops.
func (r *Reporter) Run(ctx context.Context, log *slog.Logger) {
	maintain := func() {
		if err := r.Maintain(); err != nil {
			log.Error("cannot report", "error", err)
		}
	}
	const shortestTick = 50 * time.Millisecond
	tick := time.NewTicker(min(busyFor, max(shortestTick, r.self.Every/8)))
	defer tick.Stop()
	// A new node often catches up within a tick, and need not first report that it has not.
	if !r.store.IsBootstrapping() {
		maintain()
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			maintain()
		case <-r.sendable:
			// A failure is left for the next tick to meet and log.
			_ = r.passOn()
		}
	}
}

// passOn sends what is due, once this node has a report to go with it.
func (r *Reporter) passOn() error {
	r.working.Lock()
	defer r.working.Unlock()
	if r.observedAt.IsZero() {
		return nil
	}
	return r.send(r.self.Audience.Recipients(), routine)
}

// Maintain makes a new report if one is due, passes reports on, and now and
// then saves them.
func (r *Reporter) Maintain() error {
	r.working.Lock()
	defer r.working.Unlock()
	err := r.renewIfWorthwhile(r.now())
	if err == nil {
		err = r.send(r.self.Audience.Recipients(), routine)
	}
	return errors.Join(err, r.flushIfDue())
}

// Piggyback queues a report, and all others that some nodes have not had, for
// mail that is about to leave on a stick or by another mailer.
func (r *Reporter) Piggyback(to []Recipient) error {
	r.working.Lock()
	defer r.working.Unlock()
	if err := r.renew(final); err != nil {
		return err
	}
	err := r.send(to, final)
	return errors.Join(err, r.Flush())
}

// occasion says why reports are being made and sent.
type occasion int

const (
	routine occasion = iota // a daemon's tick, which another will follow
	final                   // mail leaves now, and no report will follow when the state settles
)

// renewIfWorthwhile limits how often the node is observed, which has a cost. It
// is observed at every tick only in the moments after its start or a burst of changes.
func (r *Reporter) renewIfWorthwhile(now time.Time) error {
	head, err := r.store.Head()
	if err != nil {
		return err
	}
	isMoving := head != r.head
	if isMoving {
		r.head = head
		r.movedAt = now
	}
	hasNewPublisher := r.newPublisher.Swap(false)
	isSettling := !isMoving && now.Sub(r.movedAt).Abs() < Grace
	isOverdue := now.Sub(r.observedAt).Abs() >= min(Grace, r.self.Every/6)
	isStarting := now.Sub(r.started).Abs() < Grace
	if !hasNewPublisher && !isStarting && !isSettling && !isOverdue {
		return nil
	}
	r.observedAt = now
	return r.renew(routine)
}

// renew observes the node, and signs a new report if one is due.
func (r *Reporter) renew(why occasion) error {
	report, err := r.current()
	if err != nil {
		return err
	}
	if why == final {
		report.Piggybacked = true
		for i := range report.Areas {
			report.Areas[i].Busy = false
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	m := cmp.Or(r.members[report.address()], &member{})
	report.Serial = uint64(max(0, report.Time.UnixMilli()))
	if m.hasReported() {
		last := m.Latest.report
		if !isDue(last, report, why) {
			return nil
		}
		report.Serial = max(report.Serial, serialAfter(last, report))
	}
	sealed, err := seal(report, r.self.Key)
	if err != nil {
		return err
	}
	e := &entry{Sealed: sealed, At: report.Time, report: report}
	r.register(m, e, m.Latest)
	m.Latest = e
	return nil
}

// serialAfter returns the least serial that may follow a report. If the clock was
// set back across a restart, it skips those of any heartbeats that a crash forgot.
func serialAfter(last, next *Report) uint64 {
	if last.Run != next.Run && next.Time.Before(last.Time) {
		return last.Serial + uint64(saveHeartbeatsEvery.Milliseconds())
	}
	return last.Serial + 1
}

// isDue reports whether a node's next report should replace its last: as a
// heartbeat, or because the state has settled on something new.
func isDue(last, next *Report, why occasion) bool {
	age := next.Time.Sub(last.Time).Abs()
	isHeartbeat := age >= next.Every-next.Every/4
	hasNewPace := last.Every != next.Every || last.HubEvery != next.HubEvery
	if isHeartbeat || hasNewPace || len(next.Reached) > len(last.Reached) {
		return true
	}
	sameDigests := last.hasSameDigests(&next.State) && !next.includesMore(last)
	if why == final {
		return !sameDigests
	}
	sameDetails := last.hasSameDetails(&next.State)
	// A backlog or a stream changes all the time, so its reports are spaced out.
	isSpacedOut := age >= next.Every/6
	switch {
	case last.Run != next.Run:
		return true
	case isStillBehind(last, next):
		return isSpacedOut && (!sameDigests || !sameDetails)
	case next.isBusy():
		return isSpacedOut || last.hasProblems() != next.hasProblems()
	case !sameDigests:
		return true
	}
	return !sameDetails && age >= time.Second
}

// current returns this node's report as of now, unsigned.
func (r *Reporter) current() (*Report, error) {
	report := &Report{
		Addresses: r.settings.Addresses,
		Name:      r.self.Name,
		Version:   r.self.Version,
		Run:       r.run,
		Started:   r.started,
		Time:      r.now(),
		Every:     r.self.Every,
		Mirrors:   r.self.Mirrors,
	}
	var head uint64
	err := r.store.View(func(tx *store.Tx) error {
		head = tx.Log.Head()
		published := r.self.Observer.Published(tx)
		report.Areas = r.digests(tx, report.Time, published)
		report.Tail = r.tail.read(tx, report.Time, published)
		return nil
	})
	if err != nil {
		return nil, err
	}
	observed, err := r.self.Observer.Observe(r.allAreas(report.Areas))
	if err != nil {
		return nil, err
	}
	report.Problems = clipped(problem.Sentences(observed.Problems), maxProblems)
	for _, p := range observed.Problems[:len(report.Problems)] {
		report.ProblemKeys = append(report.ProblemKeys, p.Key())
	}
	report.Transient = observed.Transient
	report.Notes = clipped(observed.Notes, maxNotes)
	report.Sets = clippedSets(observed.Sets)
	report.Links = observed.Links
	report.Inviter = observed.Inviter
	report.Revoked = observed.Revoked[:min(len(observed.Revoked), maxRevocations)]
	report.index()
	report.HubEvery = r.hubEvery(report)
	return report, r.updateReached(report, head)
}

// digests describes each area in the store.
func (r *Reporter) digests(tx *store.Tx, now time.Time, published []change.Area) []Area {
	latest := latestChanges(tx, now, published)
	var areas []Area
	for _, a := range tx.Index.Areas() {
		sums, count := tx.Counts.Digest(a, 0)
		details := r.self.Observer.Describe(a)
		area := Area{
			Tag:       a.String(),
			Count:     count,
			Sum:       sums[0],
			Published: slices.Contains(published, a),
			Meanwhile: details.Meanwhile,
			Pending:   details.Pending,
			Start:     details.Start,
			Listed:    details.Listed,
		}
		if last := latest[a]; last != nil && now.Sub(last.Time).Abs() <= Grace {
			area.Newest = last
			area.Busy = now.Sub(last.Time) < busyFor
		} else {
			area.Last = last
		}
		areas = append(areas, area)
	}
	return areas
}

// latestChanges returns the newest change of each area that is published here
// or changed within Grace. It looks only at the end of the log.
func latestChanges(tx *store.Tx, now time.Time, published []change.Area) map[change.Area]*Change {
	const maxEntries = 2000
	newest := map[change.Area]*Change{}
	isMissing := func(a change.Area) bool { return newest[a] == nil }
	seen := 0
	for e := range tx.Log.Newest() {
		seen++
		isRecent := now.Sub(e.Stored).Abs() <= Grace
		if seen > maxEntries || (!isRecent && !slices.ContainsFunc(published, isMissing)) {
			break
		}
		a := e.Name.Area()
		isWanted := isRecent || slices.Contains(published, a)
		if !isWanted || !isMissing(a) || !tx.Keys.Sendable(&e.Version) {
			continue
		}
		c := changeOf(&e.Version)
		c.Time = e.Stored
		newest[a] = &c
	}
	return newest
}

// allAreas returns the areas held here and those that other nodes publish.
func (r *Reporter) allAreas(held []Area) []change.Area {
	const maxForeign = 256
	r.mu.Lock()
	defer r.mu.Unlock()
	tags := map[string]bool{}
	for _, a := range held {
		tags[a.Tag] = true
	}
	for _, report := range r.others() {
		for _, tag := range report.published {
			if len(tags) < len(held)+maxForeign {
				tags[tag] = true
			}
		}
	}
	var all []change.Area
	for _, tag := range slices.Sorted(maps.Keys(tags)) {
		if a, err := change.ParseArea(tag); err == nil {
			all = append(all, a)
		}
	}
	return all
}

// Evidence returns what the reports show at this moment. The caller adds Local.
func (r *Reporter) Evidence() (Evidence, error) {
	own, err := r.current()
	if err != nil {
		return Evidence{}, err
	}
	return r.evidence(own), nil
}

// Nodes returns the verdict on each node by the reports alone: this one first,
// and the rest in order of address.
func (r *Reporter) Nodes() ([]Node, error) {
	evidence, err := r.Evidence()
	if err != nil {
		return nil, err
	}
	return judgeNodes(evidence), nil
}
