package catalog

import (
	"iter"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Change is one line of the log.
type Change struct {
	Time   time.Time `json:"time"` // when this node stored it
	Name   string    `json:"name"`
	Kind   string    `json:"kind"`
	Action string    `json:"action"` // published, withdrawn, restored or released
	UID    string    `json:"uid,omitempty"`
	// Replaces is the UID that a published record took the place of, if remembered.
	Replaces string `json:"replaces,omitempty"`
	Release  uint64 `json:"release,omitempty"`
	From     string `json:"from"` // a link, a source directory, "by hand", "its time" or "this node"
}

const published = "published"

// Version returns the UID, or the release.
func (c *Change) Version() string { return version(c.UID, c.Release) }

// Period chooses changes. Its zero value chooses all.
type Period struct {
	Since, Until time.Time
	Limit        int // at most this many, the newest first; zero means all
}

func (p Period) contains(t time.Time) bool {
	if t.Before(p.Since) {
		return false
	}
	return p.Until.IsZero() || t.Before(p.Until)
}

// Bounds says what a log leaves out.
type Bounds struct {
	// More is set if the limit cut it short.
	More bool `json:"more"`
	// KeptReplaced is how many replaced changes are remembered, besides those held.
	KeptReplaced int `json:"kept_replaced"`
	// ForgottenUntil is set once more than that have been replaced. Changes that
	// were replaced before this time are missing from the log.
	ForgottenUntil time.Time `json:"forgotten_until,omitzero"`
}

// Log calls found for each change, newest first.
func (c *Catalog) Log(filter Filter, period Period, found func(Change)) Bounds {
	bounds := Bounds{KeptReplaced: store.KeptReplaced, ForgottenUntil: c.Tx.History.ForgottenUntil()}
	count := 0
	// The loop does not stop at Since, because a clock may have been set back.
	for change := range c.changes(filter.names()) {
		if !period.contains(change.Time) {
			continue
		}
		count++
		if period.Limit > 0 && count > period.Limit {
			bounds.More = true
			break
		}
		found(change)
	}
	return bounds
}

func (c *Catalog) changes(names store.Names) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		for step := range c.Tx.History.Steps(names) {
			// A record that came after its withdrawal changed nothing.
			if step.Form == change.Record && step.Withdrawn {
				continue
			}
			if !yield(c.changeOf(&step)) {
				return
			}
		}
	}
}

func (c *Catalog) changeOf(step *store.Step) Change {
	line := Change{Time: step.Stored, Name: shownName(step.Name), Kind: kindOf(step.Name), From: step.From}
	if step.Form == change.Timed {
		line.Action = "sent ahead"
		if step.Withdrawn {
			line.Action = "cancelled"
		}
		return line
	}
	if step.Form == change.Release {
		line.Action = released
		line.Release = releaseSerial(step.Serial)
		if c.withdrawsSet(step.Name, line.Release) {
			line.Action = withdrawn
		}
		return line
	}
	line.UID = fnsl.UID(step.Serial).String()
	switch {
	case step.Withdrawn:
		line.Action = withdrawn
	case step.Form == change.Statement:
		line.Action = restored
	default:
		line.Action = published
		if step.Replaces != (change.Serial{}) {
			line.Replaces = fnsl.UID(step.Replaces).String()
		}
	}
	return line
}
