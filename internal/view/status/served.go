package status

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/mail/problem"
)

// ServedRelease is one release of a set, with the nodes that serve it.
type ServedRelease struct {
	heartbeat.Served
	Nodes []Node
}

// ServedReleases groups the nodes by the release that each last reported. The
// result is in order of set, and then the latest release first.
func (r *Report) ServedReleases() []ServedRelease {
	type key struct {
		set    string
		serial uint64
	}
	var releases []ServedRelease
	index := map[key]int{}
	for _, n := range r.Nodes {
		for _, served := range n.Sets {
			k := key{served.Set, served.Serial}
			if _, found := index[k]; !found {
				index[k] = len(releases)
				releases = append(releases, ServedRelease{Served: served})
			}
			group := &releases[index[k]]
			group.Note = cmp.Or(group.Note, served.Note) // an older node reports none
			group.Nodes = append(group.Nodes, n)
		}
	}
	slices.SortFunc(releases, func(a, b ServedRelease) int {
		return cmp.Or(cmp.Compare(a.Set, b.Set), cmp.Compare(b.Serial, a.Serial))
	})
	return releases
}

// Title is the release's serial, or "nothing".
func (s ServedRelease) Title() string {
	if s.Serial == 0 {
		return "nothing"
	}
	title := strconv.FormatUint(s.Serial, 10)
	if s.Withdraws {
		title += " (withdrawn)"
	}
	return title
}

// Made says when the release was made, or is "".
func (s ServedRelease) Made() string { return dateAndTime(s.Time) }

// Server names a node that serves a release, and says so if that may be out of date.
func (ServedRelease) Server(n Node) string {
	name := cmp.Or(n.Name, n.Address.String())
	if n.Verdict == heartbeat.Unknown && !n.Self {
		name += " (when last heard)"
	}
	return name
}

func dateAndTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format("2006-01-02 15:04:05 UTC")
}

func (r *Report) writeServedReleases(s *section) {
	releases := r.ServedReleases()
	if len(releases) > 0 {
		s.row("SET", "RELEASE", "MADE", "SERVED BY", "NOTE")
	}
	for _, release := range releases {
		var servers []string
		for _, n := range release.Nodes {
			servers = append(servers, release.Server(n))
		}
		s.row(release.Set, release.Title(), release.Made(), problem.FirstFew(servers), release.Note)
	}
}
