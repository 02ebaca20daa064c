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
	result.Outcome, result.Reason = in.decide(tx, c, batch)
	return result
}

func (in *Intake) decide(tx *store.Tx, c *candidate, batch *Batch) (Outcome, string) {
	if c.parseErr != nil {
		if c.MayBeIncomplete && errors.Is(c.parseErr, fnsl.ErrTruncated) {
			return Deferred, "still being written"
		}
		return Refused, c.parseErr.Error()
	}
	if in.kinds[c.Form] != nil {
		return in.judgeKind(tx, c)
	}
	// The signer of an outranked statement does not matter, since it changes nothing.
	if c.Form == change.Statement && (c.trusted || isOutranked(tx, &c.version)) {
		return in.judgeStatement(tx, c.version, c.Change)
	}
	if !c.trusted {
		return in.keepUnverified(tx, c, batch)
	}
	if reason := in.whyEarly(tx, c, batch.Publishing); reason != "" {
		if batch.Publishing != nil {
			return Refused, reason
		}
		// The link did nothing wrong by sending it, so this is not a refusal.
		keepEarly(tx, c)
		return Duplicate, ""
	}
	if batch.Publishing != nil {
		return in.judgePublished(tx, c, batch.Publishing)
	}
	return in.judgeRecord(tx, c)
}

func (in *Intake) judgeRecord(tx *store.Tx, c *candidate) (Outcome, string) {
	order, held := record.AgainstHeld(tx, &c.version)
	switch {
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
	if held, ok := tx.Index.Statement(v.Name, v.Key); ok {
		order := v.Compare(&held)
		switch {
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
// every cursor learns of that.
func (in *Intake) reconsider(tx *store.Tx, name change.Name) {
	v, ok := tx.Index.Record(name)
	if !ok || record.Hidden(tx, &v) == v.Withdrawn {
		return
	}
	v.Withdrawn = !v.Withdrawn
	// It gets no trail and a fresh MSGID, because the links that were skipped while
	// it was hidden need it now.
	c := change.Change{Form: change.Record, Body: tx.Log.Change(&v).Body}
	in.storeRecord(tx, v, c, in.putAgain)
}

func (in *Intake) putRecord(tx *store.Tx, v store.Version, c change.Change) {
	in.storeRecord(tx, v, c, in.put)
}

// putFunc is Intake.put or Intake.putAgain.
type putFunc func(*store.Tx, store.Version, change.Change)

// storeRecord logs a record with put, and updates all that depends on it.
func (in *Intake) storeRecord(tx *store.Tx, v store.Version, c change.Change, put putFunc) {
	statusName, hasStatus := record.StatusOf(v.Name)
	if hasStatus {
		record.KeepFallback(tx, statusName)
	}
	put(tx, v, c)
	for _, stored := range in.onRecord {
		stored(tx, &v)
	}
	switch {
	case record.PhaseOf(v.Name) == record.Certificates:
		in.refreshNetworkKey(tx, record.NetworkOf(v.Name))
	case hasStatus && statusName != v.Name:
		// This is an update record. Logging its status record again keeps that after
		// it in the log, and makes the mirrors that held it back visit it again.
		if status, ok := tx.Index.Served(statusName); ok {
			in.putAgain(tx, status, tx.Log.Change(&status))
		}
	}
}

// put logs a new change.
func (in *Intake) put(tx *store.Tx, v store.Version, c change.Change) {
	tx.Log.Put(v, in.withMsgID(c), in.now())
}

// putAgain logs a change that the store already holds.
func (in *Intake) putAgain(tx *store.Tx, v store.Version, c change.Change) {
	tx.Log.PutAgain(v, in.withMsgID(c), in.now())
}

func (in *Intake) withMsgID(c change.Change) change.Change {
	if c.MsgID == "" {
		c.MsgID = in.newMsgID()
	}
	return c
}
