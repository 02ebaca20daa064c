package intake

import (
	"crypto"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Publishing marks a batch as published on this node, rather than received by mail. Such
// records must pass further checks, which catch an operator's mistake before it spreads.
// Only those checks use the clock.
type Publishing struct {
	Force bool            // take expired records too, and renewals of withdrawn ones
	Keys  []crypto.Signer // to restore withdrawn records with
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
		return Refused, fmt.Sprintf("UID %s is already used by a different version; %s", c.record.UID, in.uidHint(held))
	case order < 0:
		return Older, fmt.Sprintf("UID %s is older than %s, which is held; %s", c.record.UID, held, in.uidHint(held))
	case order > 0:
		if objection := in.checkDates(in.now(), c.record, p, held); objection != "" {
			return Refused, objection
		}
		meansToRestore := p.Force || (p.Watched && c.Restores)
		if !meansToRestore && isRenewalOfWithdrawn(tx, v, c.Body) {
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

// isRenewalOfWithdrawn reports whether a record merely renews a withdrawn one.
func isRenewalOfWithdrawn(tx *store.Tx, v *store.Version, body []byte) bool {
	held, ok := tx.Index.Record(v.Name)
	return ok && held.Withdrawn && record.Renews(tx, v, body, &held)
}

// uidHint tells the operator which UID would outrank the one that is held.
func (in *Intake) uidHint(held fnsl.UID) string {
	return fmt.Sprintf("sign it with UID %[1]s (fnsrelay sign --uid '%[1]s')", held.Next(in.now()))
}

const renewsWithdrawn = `it renews a withdrawn record, which stays withdrawn; "fnsrelay publish --force" brings it back`

// keepWithdrawn handles the renewal of a withdrawn record. Given a key, it
// extends the withdrawal, so that no other publisher can let the renewal in. A
// stale store does not, since the record may have been restored without it.
func (in *Intake) keepWithdrawn(tx *store.Tx, c *candidate, p *Publishing) (Outcome, string) {
	shouldExtend := p.Watched && !tx.Generation().Stale && !record.Hidden(tx, &c.version)
	if shouldExtend {
		if err := in.issueStatement(tx, &c.version, withdrawal, p.Keys); err == nil {
			in.judgeRecord(tx, c)
		}
	}
	return Older, renewsWithdrawn
}

// checkDates says why a new record's dates are unacceptable, or returns "". held
// is the UID that a correction must outrank, or zero.
func (in *Intake) checkDates(now time.Time, r *fnsl.Record, p *Publishing, held fnsl.UID) string {
	switch {
	// If a wrong clock has let in a future UID, its correction must be dated as far
	// ahead, so that much is allowed.
	case r.UID.Date().After(now.Add(24*time.Hour)) && r.UID.Date().After(held.Next(now).Date()):
		return fmt.Sprintf("UID %s is dated more than a day ahead and would outrank every correction until then; "+
			"check the clock, or %s", r.UID, in.uidHint(held))
	case !p.Force && r.Expired(now):
		return fmt.Sprintf("it expired on %s; renew it with \"fnsrelay sign\", or use \"fnsrelay publish --force\"",
			r.Expires.Format(time.DateOnly))
	}
	return ""
}

func (in *Intake) restore(tx *store.Tx, c *candidate, keys []crypto.Signer) (Outcome, string) {
	last, _ := tx.Index.Statement(c.version.Name, record.StatementKey(&c.version))
	if last.Serial != c.version.Serial {
		uid := record.UID(&last)
		return Older, fmt.Sprintf("it is withdrawn up to UID %s; %s", uid, in.uidHint(uid))
	}
	if err := in.issueStatement(tx, &c.version, restoration, keys); err != nil {
		return Refused, "it is withdrawn, and cannot be restored: " + err.Error()
	}
	in.judgeRecord(tx, c) // This node may have had only the withdrawal, and not the record.
	return Applied, "it was withdrawn, and is served again"
}

const publishedKey = "areas published here"

// Published returns the areas in which this node has published a change.
func Published(tx *store.Tx) []change.Area { return store.Load[[]change.Area](tx, publishedKey) }

// NotePublished adds an area to those that Published returns.
func NotePublished(tx *store.Tx, a change.Area) {
	if areas := Published(tx); !slices.Contains(areas, a) {
		store.Save(tx, publishedKey, append(areas, a))
	}
}

func notePublished(tx *store.Tx, results []Result) {
	var last change.Area
	for i := range results {
		r := &results[i]
		if r.isHeld() && r.Version.Name.Area() != last {
			last = r.Version.Name.Area()
			NotePublished(tx, last)
		}
	}
}
