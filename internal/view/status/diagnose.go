package status

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
)

// Facts is what bears on the verdict without having a field in the Report.
type Facts struct {
	Stale              bool // the store is a backup, or replaces one that was lost
	ServesHTTP         bool
	UnlistedStatements int
	Orphans            int            // statements held whose signer is no longer listed
	Mispinned          []fnsl.Network // whose network_key is not their certificate's
	HeldBack           []fnsl.Name    // by the FNS server
	Stuck              []string       // why inbound files cannot be tossed
	Strays             []string       // inbound files that are not mail
	Netmail            int            // messages in the foreign files that are written to this node
	ForeignFiles       int
	ForeignDir         string
	Timed              TimedFacts

	// CaughtUp is since when the node has run, under this config, with a store
	// that is not bootstrapping. A mirror is filled once it has all that came before.
	CaughtUp      time.Time
	PatternSets   []release.Name // carried only because a pattern matches them
	UnofferedSets []release.Name // awaited here, and carried by no neighbour
}

// moment is how long a daemon may take over what it is already working on.
const moment = 3 * time.Second

// Diagnose finds the problems in the state of a node's parts. It gives no
// verdict: its result is the local evidence for heartbeat.Judge.
func Diagnose(r *Report, facts Facts) heartbeat.Local {
	d := diagnosis{report: r}
	if r.Filling {
		d.add(problem.Problem{Code: bootstrapCode(facts)})
	}
	for _, l := range r.Links {
		d.checkLink(l)
	}
	for _, m := range r.Mirrors {
		d.checkMirror(m)
	}
	for _, s := range r.Sources {
		d.checkSource(s)
	}
	for _, s := range r.Sets {
		d.checkSet(s)
	}
	d.checkFilling(facts)
	d.checkRecords(facts)
	d.checkTimed(facts.Timed)
	d.checkLeftovers(facts)
	d.JustConnected = slices.ContainsFunc(r.Links, func(l Link) bool {
		return l.State == Connected && r.Time.Sub(l.LastSession) < moment
	})
	return d.Local
}

// diagnosis collects problems in the order in which they are shown.
type diagnosis struct {
	heartbeat.Local
	report *Report
}

func (d *diagnosis) add(p problem.Problem)  { d.Problems = append(d.Problems, p) }
func (d *diagnosis) warn(p problem.Problem) { d.Warnings = append(d.Warnings, p) }

// backlog is changes that wait to be sent or written.
type backlog struct {
	count    int
	oldest   time.Time
	isMoving bool
}

// addIfOverdue adds the problem of a backlog, unless that is small and recent
// and a daemon is working through it. Otherwise a busy node would never be in step.
func (d *diagnosis) addIfOverdue(b backlog, p problem.Problem) {
	const maxCount = 2000
	isSmall := b.count <= maxCount && d.report.Time.Sub(b.oldest) < moment
	switch {
	case b.count <= 0:
	case d.report.Running && b.isMoving && isSmall:
		d.Settling = true
	default:
		d.add(p)
	}
}

func bootstrapCode(facts Facts) problem.Code {
	switch {
	case facts.Stale && facts.ServesHTTP:
		return problem.StoreStaleServing
	case facts.Stale:
		return problem.StoreStale
	case facts.ServesHTTP:
		return problem.StoreNewServing
	}
	return problem.StoreNew
}

func (d *diagnosis) checkLink(l Link) {
	const maxSpooledBytes = 1 << 20
	if l.State == Down {
		d.add(problem.Problem{Code: problem.LinkDown, Node: l.Address, Detail: l.LastError})
	}
	unsent := backlog{
		count:    l.Backlog + l.SpooledFiles,
		oldest:   l.OldestUnsent,
		isMoving: l.State == Connected && l.SpooledBytes < maxSpooledBytes,
	}
	d.addIfOverdue(unsent, problem.Problem{
		Code:  problem.LinkBacklog,
		Node:  l.Address,
		Count: l.Backlog,
		Files: l.SpooledFiles,
	})
	if l.Twins != "" {
		d.add(problem.Problem{Code: problem.LinkTwins, Node: l.Address, Detail: l.Twins})
	}
	if l.Disagreement != "" {
		d.add(problem.Problem{Code: problem.LinkDisagrees, Node: l.Address, Detail: l.Disagreement})
	}
}

func (d *diagnosis) checkMirror(m Mirror) {
	if m.Stalled != "" {
		d.add(problem.Problem{Code: problem.MirrorStalled, Subject: m.Path, Detail: m.Stalled})
	} else if m.Blocked > 0 {
		d.add(problem.Problem{Code: problem.MirrorBlocked, Subject: m.Path, Count: m.Blocked, Names: m.BlockedNames})
	}
	unwritten := backlog{count: m.Lag, oldest: m.OldestUnwritten, isMoving: m.Stalled == ""}
	d.addIfOverdue(unwritten, problem.Problem{Code: problem.MirrorBehind, Subject: m.Path, Count: m.Lag})
	if len(m.HeldBack) > 0 {
		d.add(problem.Problem{Code: problem.MirrorHoldsBack, Subject: m.Path, Names: asStrings(m.HeldBack)})
	}
	if m.Ahead > 0 {
		d.warn(problem.Problem{Code: problem.MirrorAhead, Subject: m.Path, Count: m.Ahead})
	}
	if m.Unknown > 0 {
		d.warn(problem.Problem{Code: problem.MirrorUnknownFiles, Subject: m.Path, Count: m.Unknown})
	}
}

func (d *diagnosis) checkSource(s Source) {
	files := func(code problem.Code, count int, names []string) problem.Problem {
		return problem.Problem{Code: code, Subject: s.Path, Count: count, Names: names}
	}
	if s.Error != "" {
		d.add(problem.Problem{Code: problem.SourceFailed, Subject: s.Path, Detail: s.Error})
	}
	if s.Unconfirmed {
		d.add(files(problem.SourceUnconfirmed, s.Deleted, s.DeletedNames))
	} else if s.Deleted > 0 {
		d.warn(files(problem.SourceDeleted, s.Deleted, s.DeletedNames))
	}
	if s.Outdated > 0 {
		d.add(files(problem.SourceOutdated, s.Outdated, s.OutdatedNames))
	}
	if s.Withdrawn > 0 {
		d.warn(files(problem.SourceWithdrawn, s.Withdrawn, s.WithdrawnNames))
	}
	if len(s.PassedOver) > 0 {
		d.warn(problem.Problem{Code: problem.SourceSubfolders, Subject: s.Path, Names: s.PassedOver})
	}
	if s.Unreadable > 0 {
		d.warn(files(problem.SourceUnreadable, s.Unreadable, s.UnreadableNames))
	}
	if refused := s.Refused - s.Unreadable; refused > 0 {
		d.warn(problem.Problem{Code: problem.SourceRefused, Subject: s.Path, Count: refused})
	}
}

func (d *diagnosis) checkSet(s Set) {
	if s.Stalled != "" {
		d.add(problem.Problem{Code: problem.SetStalled, Subject: string(s.Name), Detail: s.Stalled})
	}
	if s.Leftovers != "" {
		d.warn(problem.Problem{Code: problem.SetLeftovers, Subject: string(s.Name), Detail: s.Leftovers})
	}
	if s.HookError != "" {
		d.add(problem.Problem{Code: problem.HookFailed, Subject: string(s.Name), Detail: s.HookError})
	}
	if s.Shown != nil {
		d.checkShownRelease(s)
	}
	if s.Next != nil {
		d.checkNextRelease(s)
	}
}

func (d *diagnosis) checkShownRelease(s Set) {
	isKnown := !s.Shown.Arrived.IsZero()
	isLatest := s.Next == nil || s.Next.Serial < s.Shown.Serial
	if !isKnown && isLatest {
		d.add(releaseProblem(problem.ShownNotFetched, s, s.Shown))
	}
	if isKnown && !s.Shown.Whole {
		d.add(releaseProblem(problem.ShownIncomplete, s, s.Shown))
	}
	if s.Shown.FormerKey {
		d.warn(releaseProblem(problem.ShownFormerKey, s, s.Shown))
	}
}

func (d *diagnosis) checkNextRelease(s Set) {
	late := backlog{count: 1, oldest: s.LateSince, isMoving: true}
	switch {
	case s.Next.Whole && s.Next.Start.After(d.report.Time):
		// It is ready, and waits for its start.
	case s.Next.Fault != "":
		d.add(releaseProblem(problem.ReleaseUnusable, s, s.Next))
	case !s.Next.Whole:
		d.addIfOverdue(late, releaseProblem(problem.ReleaseIncomplete, s, s.Next))
	case s.Stalled == "":
		d.addIfOverdue(late, releaseProblem(problem.ReleaseNotShown, s, s.Next))
	}
}

func releaseProblem(code problem.Code, s Set, r *Release) problem.Problem {
	return problem.Problem{Code: code, Subject: string(s.Name), Release: r.Serial, Percent: r.Percent(), Detail: r.Fault}
}

// checkFilling finds the mirrors that have yet to be filled. A set that first
// appears later under a pattern does not count, or each new one would make
// every server unhealthy at once.
func (d *diagnosis) checkFilling(facts Facts) {
	for _, m := range d.report.Mirrors {
		if m.Lag > 0 && !m.OldestUnwritten.After(facts.CaughtUp) {
			d.Unfilled = append(d.Unfilled, problem.Problem{Code: problem.MirrorUnfilled, Subject: m.Path})
		}
	}
	for _, s := range d.report.Sets {
		if slices.Contains(facts.UnofferedSets, s.Name) {
			d.add(problem.Problem{Code: problem.SetNotOffered, Subject: string(s.Name)})
		}
		cameLater := s.Next != nil && s.Next.Arrived.After(facts.CaughtUp)
		isNewcomer := cameLater && slices.Contains(facts.PatternSets, s.Name)
		if s.Mirror != "" && s.Shown == nil && !isNewcomer {
			notShown := problem.Problem{Code: problem.SetNotShown, Subject: string(s.Name)}
			d.Unfilled = append(d.Unfilled, notShown)
			// A set that has no release yet counts as in step, so only this message
			// explains why requests get status 503.
			if s.Next == nil && !slices.Contains(facts.UnofferedSets, s.Name) {
				d.warn(notShown)
			}
		}
	}
}

// checkRecords finds the records and statements that are not served as they should be.
func (d *diagnosis) checkRecords(facts Facts) {
	for _, a := range d.report.Areas {
		if a.FormerKey > 0 {
			d.add(problem.Problem{
				Code:    problem.FormerKey,
				Subject: string(a.Network),
				Count:   a.FormerKey,
				Detail:  a.Kind.String(),
			})
		}
	}
	if len(facts.HeldBack) > 0 {
		d.add(problem.Problem{Code: problem.ServerHoldsBack, Names: asStrings(facts.HeldBack)})
	}
	if d.report.Waiting > 0 {
		d.add(problem.Problem{Code: problem.Unverified, Count: d.report.Waiting})
	}
	if facts.UnlistedStatements > 0 {
		d.add(problem.Problem{Code: problem.UnlistedSigner, Count: facts.UnlistedStatements})
	}
	if facts.Orphans > 0 {
		d.add(problem.Problem{Code: problem.DelistedSigner, Count: facts.Orphans})
	}
	if len(facts.Mispinned) > 0 {
		d.add(problem.Problem{Code: problem.WrongNetworkKey, Names: asStrings(facts.Mispinned)})
	}
}

// checkLeftovers finds input that was not used, and records at the end of their life.
func (d *diagnosis) checkLeftovers(facts Facts) {
	r := d.report
	if len(facts.Stuck) > 0 {
		d.add(problem.Problem{Code: problem.InboundStuck, Names: facts.Stuck})
	}
	if r.SetAside > 0 {
		d.warn(problem.Problem{Code: problem.Quarantined, Count: r.SetAside})
	}
	if r.Unfinished > 0 {
		d.warn(problem.Problem{Code: problem.PartsMissing, Count: r.Unfinished})
	}
	if r.Expired > 0 {
		d.warn(problem.Problem{Code: problem.Expired, Count: r.Expired})
	}
	if r.ExpiringSoon > 0 {
		d.warn(problem.Problem{Code: problem.ExpiringSoon, Count: r.ExpiringSoon, Duration: ExpiryWarning})
	}
	if len(facts.Strays) > 0 {
		d.warn(problem.Problem{Code: problem.InboundStrays, Names: facts.Strays})
	}
	if facts.Netmail > 0 {
		d.warn(problem.Problem{Code: problem.Netmail, Count: facts.Netmail})
	}
	if facts.ForeignFiles > 0 {
		d.warn(problem.Problem{Code: problem.ForeignMail, Subject: facts.ForeignDir, Count: facts.ForeignFiles})
	}
}

func asStrings[T ~string](items []T) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return texts
}
