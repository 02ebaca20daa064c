package intake

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Publishing marks a batch as entered on this node. Such records meet further
// rules, which catch an operator's slip before it spreads; the clock takes
// part in those and nowhere else.
type Publishing struct {
	Force bool                 // take expired records too, and renewals of withdrawn ones
	Keys  []ed25519.PrivateKey // to restore withdrawn records with
	// Watched says that the files stay where they are and will be offered
	// again when a key changes, so the store need not keep them meanwhile.
	Watched bool
}

func (in *Intake) judgePublished(tx *store.Tx, c *candidate, p *Publishing) (Outcome, string) {
	v := &c.version
	order, heldVersion := record.AgainstHeld(tx, v)
	held := record.UID(&heldVersion)
	switch {
	case order != 0 && held == c.record.UID:
		return Refused, fmt.Sprintf("UID %s is already used by a different version; %s", c.record.UID, in.advice(held))
	case order < 0:
		return Older, fmt.Sprintf("UID %s is older than %s, which is held; %s", c.record.UID, held, in.advice(held))
	case order > 0:
		if objection := in.objection(in.now(), c.record, p, held); objection != "" {
			return Refused, objection
		}
		meant := p.Force || p.Watched && c.Restores
		if before, ok := tx.Record(v.Name); ok && before.Withdrawn && !meant && record.Renews(tx, v, c.Body, &before) {
			return in.keepWithdrawn(tx, c, p)
		}
	}
	switch {
	case c.Restores && record.Hidden(tx, v):
		return in.restore(tx, c, p.Keys)
	case order == 0 && !p.Watched && record.Hidden(tx, v):
		return Older, "it stays withdrawn; delete the file from the source, or publish it by name to restore it"
	}
	return in.judgeRecord(tx, c)
}

// advice says how to get past the UID that is held.
func (in *Intake) advice(held fnsl.UID) string {
	return fmt.Sprintf("sign it with UID %[1]s (fnsrelay sign --uid '%[1]s')", held.Next(in.now()))
}

const renewsWithdrawn = `it renews a withdrawn record, which stays withdrawn; "fnsrelay publish --force" brings it back`

// keepWithdrawn answers the renewal of a withdrawn record. Given a key, it
// extends the withdrawal, so that no other publisher can let the renewal in. A
// stale store does not, since the record may have been restored without it.
func (in *Intake) keepWithdrawn(tx *store.Tx, c *candidate, p *Publishing) (Outcome, string) {
	if p.Watched && !tx.Generation().Stale && !record.Hidden(tx, &c.version) && in.declare(tx, &c.version, true, p.Keys) == nil {
		in.judgeRecord(tx, c)
	}
	return Older, renewsWithdrawn
}

// objection says what the clock has against a new record, if anything. held is
// the UID that a correction must outrank, or zero.
func (in *Intake) objection(now time.Time, r *fnsl.Record, p *Publishing, held fnsl.UID) string {
	switch {
	// Only a UID dated as far ahead can correct one that a wrong clock let in.
	case r.UID.Date().After(now.Add(24*time.Hour)) && r.UID.Date().After(held.Next(now).Date()):
		return fmt.Sprintf("UID %s is dated more than a day ahead and would outrank every correction until then; "+
			"check the clock, or %s", r.UID, in.advice(held))
	case !p.Force && r.Expired(now):
		return fmt.Sprintf("it expired on %s; renew it with \"fnsrelay sign\", or use \"fnsrelay publish --force\"",
			r.Expires.Format(time.DateOnly))
	}
	return ""
}

func (in *Intake) restore(tx *store.Tx, c *candidate, keys []ed25519.PrivateKey) (Outcome, string) {
	withdrawal, _ := tx.Statement(c.version.Name, record.StatementKey(&c.version))
	if withdrawal.Serial != c.version.Serial {
		return Older, fmt.Sprintf("it is withdrawn up to UID %s; %s", record.UID(&withdrawal), in.advice(record.UID(&withdrawal)))
	}
	if err := in.declare(tx, &c.version, false, keys); err != nil {
		return Refused, "it is withdrawn, and cannot be restored: " + err.Error()
	}
	in.judgeRecord(tx, c) // in case only the withdrawal had reached this node
	return Applied, "it was withdrawn, and is served again"
}

const publishedKey = "areas published here"

// Published returns the areas in which this node has entered a change.
func Published(tx *store.Tx) []change.Area { return store.Load[[]change.Area](tx, publishedKey) }

// NotePublished adds to those areas.
func NotePublished(tx *store.Tx, a change.Area) {
	if areas := Published(tx); !slices.Contains(areas, a) {
		store.Save(tx, publishedKey, append(areas, a))
	}
}

func notePublished(tx *store.Tx, results []Result) {
	var last change.Area
	for i := range results {
		if r := &results[i]; (r.Outcome == Applied || r.Outcome == Duplicate) && r.Version.Name.Area() != last {
			last = r.Version.Name.Area()
			NotePublished(tx, last)
		}
	}
}
