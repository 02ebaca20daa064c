package sets

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Status is the state of a set on this node.
type Status struct {
	Name     release.Name
	Releases []Info // the latest first
	// Serving is the release that the mirror shows, or that is due if there is no
	// mirror. It is zero for none.
	Serving release.ID
	// LateSince is when a later release than that was first due, or zero.
	LateSince time.Time
	Mirror    string
	Trouble   string // why the mirror does not advance
	LastCheck time.Time
}

// Info is the state of one release.
type Info struct {
	release.Signed
	Noted     time.Time
	From      pkt.Address // zero if it was made here
	Whole     bool
	HeldBytes int64 // of Root.Bytes
	Cancelled bool
	FormerKey bool
	Fault     string
}

// Status describes the set. It touches neither the mirror nor the objects.
func (s *Set) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Name: s.Name, Serving: s.Shown, Mirror: string(s.mirror), LastCheck: s.LastCheck}
	if current := s.Releases.current(s.now()); s.mirror == "" && current != nil {
		status.Serving = current.ID
	}
	status.LateSince = s.Releases.lateSince(status.Serving, s.now())
	if s.trouble != nil {
		status.Trouble = s.trouble.Error()
	}
	for _, h := range s.Releases {
		info := Info{Signed: *h.Signed, Noted: h.Noted, From: h.Trail.From, Whole: h.Whole, HeldBytes: h.Held,
			Cancelled: s.Releases.cancelled(h), FormerKey: !h.trusted, Fault: h.Fault}
		if h.Whole {
			info.HeldBytes = h.Root.Bytes
		}
		status.Releases = append(status.Releases, info)
	}
	return status
}

// LastTree returns the latest release whose files are all here, or nil.
func (s *Status) LastTree() *Info {
	for i := range s.Releases {
		if r := &s.Releases[i]; r.Whole && !r.Withdraws() {
			return r
		}
	}
	return nil
}
