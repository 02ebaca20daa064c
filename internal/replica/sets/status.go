package sets

import (
	"cmp"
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
	Leftovers string // why an old tree cannot be removed
	HookError string // how on_release failed for the release that is shown
	LastCheck time.Time
}

// Info is the state of one release.
type Info struct {
	release.Signed
	Noted     time.Time   // when the node first heard of it
	From      pkt.Address // zero if it was made here
	Whole     bool        // all its objects are on disk
	HeldBytes int64       // how much of Root.Bytes is on disk
	Cancelled bool        // a later release came before its start time
	FormerKey bool        // the key that signed it is no longer listed
	Fault     string      // why it can never be whole
}

// Status describes the set. It touches neither the mirror nor the objects.
func (s *Set) Status() Status {
	shortage := s.Shortage()
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	releases := s.state.Releases
	status := Status{Name: s.Name, Serving: s.state.Shown, LastCheck: s.state.LastCheck}
	if s.checkout != nil {
		status.Mirror = s.checkout.path()
		status.Leftovers = s.checkout.pruneFailure()
		status.HookError = s.hook.failure()
	} else if current := releases.current(s.now()); current != nil {
		status.Serving = current.ID
	}
	status.LateSince = releases.lateSince(status.Serving, s.now())
	if trouble := cmp.Or(shortage, s.lastAdvance.err); trouble != nil {
		status.Trouble = trouble.Error()
	}
	for _, r := range releases {
		info := Info{
			Signed:    *r.Signed,
			Noted:     r.Noted,
			From:      r.Trail.From,
			Whole:     r.Whole,
			HeldBytes: r.HeldBytes,
			Cancelled: releases.isCancelled(r),
			FormerKey: !r.trusted,
			Fault:     r.Fault,
		}
		if r.Whole {
			info.HeldBytes = r.Root.Bytes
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
