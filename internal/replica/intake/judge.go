package intake

import (
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// judge decides what becomes of one candidate, and stores it if it is newer.
func (in *Intake) judge(tx *store.Tx, c *candidate, batch *Batch) Result {
	result := Result{Label: c.Label, Version: c.version}
	switch {
	case c.Unsettled && errors.Is(c.fault, fnsl.ErrTruncated):
		result.Outcome, result.Reason = Deferred, "still being written"
	case c.fault != nil:
		result.Outcome, result.Reason = Refused, c.fault.Error()
	case in.kinds[c.Form] != nil:
		result.Outcome, result.Reason = in.judgeKind(tx, c)
	case !c.trusted && (c.Form != change.Statement || !isOutranked(tx, &c.version)):
		result.Outcome, result.Reason = in.keepUntrusted(tx, c, batch)
	case c.Form == change.Statement:
		result.Outcome, result.Reason = in.judgeStatement(tx, c.version, c.Change)
	case in.early(tx, c, batch.Publishing) != "":
		if batch.Publishing != nil {
			result.Outcome, result.Reason = Refused, in.early(tx, c, batch.Publishing)
		} else {
			result.Outcome = Duplicate // mail has nothing to answer for
			keepEarly(tx, c)
		}
	case batch.Publishing != nil:
		result.Outcome, result.Reason = in.judgePublished(tx, c, batch.Publishing)
	default:
		result.Outcome, result.Reason = in.judgeRecord(tx, c)
	}
	return result
}

func (in *Intake) judgeRecord(tx *store.Tx, c *candidate) (Outcome, string) {
	switch order, held := record.AgainstHeld(tx, &c.version); {
	case order == 0:
		return Duplicate, ""
	case order < 0 && held.Serial == c.version.Serial:
		return Older, fmt.Sprintf("a different record with UID %s is held, and outranks this one", record.UID(&held))
	case order < 0:
		return Older, fmt.Sprintf("UID %s is older than %s, which is held", record.UID(&c.version), record.UID(&held))
	}
	v := c.version
	v.Withdrawn = record.Hidden(tx, &v)
	in.putRecord(tx, v, c.Change)
	if v.Withdrawn {
		return Older, fmt.Sprintf("UID %s is withdrawn", record.UID(&v))
	}
	return Applied, ""
}

func (in *Intake) judgeStatement(tx *store.Tx, v store.Version, c change.Change) (Outcome, string) {
	if held, ok := tx.Statement(v.Name, v.Key); ok {
		switch order := v.Compare(&held); {
		case order == 0:
			return Duplicate, ""
		case order < 0:
			return Older, "a later statement about it is held"
		}
	}
	in.put(tx, v, c)
	in.reconsider(tx, v.Name)
	record.ReviewFallback(tx, &v)
	orphans(tx).Delete(orphanKey(&v))
	dropOutranked(tx, &v)
	return Applied, ""
}

// reconsider logs a record again if it has become hidden or visible, so that
// every cursor meets the news.
func (in *Intake) reconsider(tx *store.Tx, name change.Name) {
	v, ok := tx.Record(name)
	if !ok || record.Hidden(tx, &v) == v.Withdrawn {
		return
	}
	v.Withdrawn = !v.Withdrawn
	// With no trail and a fresh MSGID: whoever was passed over while it was
	// hidden needs it now.
	in.putRecord(tx, v, change.Change{Form: change.Record, Body: tx.Change(&v).Body})
}

func (in *Intake) putRecord(tx *store.Tx, v store.Version, c change.Change) {
	statusName, hasStatus := record.StatusOf(v.Name)
	if hasStatus {
		record.KeepFallback(tx, statusName)
	}
	in.put(tx, v, c)
	for _, stored := range in.onRecord {
		stored(tx, &v)
	}
	switch {
	case record.PhaseOf(v.Name) == record.Certificates:
		in.refreshNetworkKey(tx, record.NetworkOf(v.Name))
	case hasStatus && statusName != v.Name:
		// The status record moves behind its update, which also brings it
		// before the mirrors that were holding it back.
		if status, ok := tx.Served(statusName); ok {
			in.put(tx, status, tx.Change(&status))
		}
	}
}

func (in *Intake) put(tx *store.Tx, v store.Version, c change.Change) {
	if c.MsgID == "" {
		c.MsgID = in.newMsgID()
	}
	tx.Put(v, c, in.now())
}
