package record

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// VersionOf describes a record that key verified. Its UID is its rank.
func VersionOf(r *fnsl.Record, key fnsl.KeyID) store.Version {
	return store.Version{
		Form:    change.Record,
		Name:    change.Name(r.Name),
		Key:     change.KeyID(key),
		Serial:  change.Serial(r.UID),
		Digest:  r.Digest,
		Expires: r.Expires,
		Edition: store.Edition(r.PlayerVersion),
	}
}

// VersionOfStatement describes a statement.
func VersionOfStatement(s publisher.Statement) store.Version {
	return store.Version{
		Form:      change.Statement,
		Name:      change.Name(s.Name),
		Key:       change.KeyID(s.Key),
		Serial:    change.Serial(s.UID),
		Withdrawn: s.Withdraw,
		Counter:   s.Counter,
	}
}

// UID returns the UID of a record, or the one that a statement is about.
func UID(v *store.Version) fnsl.UID { return fnsl.UID(v.Serial) }

// AgainstHeld compares a verified record with the one in its slot. One under a
// former key ranks below any under a current key.
func AgainstHeld(tx *store.Tx, v *store.Version) (order int, held store.Version) {
	held, ok := tx.Index.Record(v.Name)
	if !ok || tx.Keys.IsFormer(&held) {
		return +1, store.Version{}
	}
	return v.Compare(&held), held
}

// Hidden reports whether a statement keeps the record from being served.
func Hidden(tx *store.Tx, v *store.Version) bool {
	if s, ok := tx.Index.Statement(v.Name, StatementKey(v)); ok && s.Hides(v.Serial) {
		return true
	}
	if !tx.Keys.IsFormer(v) {
		return false
	}
	// A record under a former key stays hidden through further changes of key.
	if v.Withdrawn {
		return true
	}
	// It also ranks below whatever a statement under the current key covers.
	_, outranked := tx.Index.Statement(v.Name, tx.Keys.StatementKey(v.Name.Area()))
	return outranked && !KindOf(v.Name).RootSigned()
}

// StatementKey returns the key that a statement about the record names.
func StatementKey(v *store.Version) change.KeyID {
	if KindOf(v.Name).RootSigned() {
		return change.KeyID{}
	}
	return v.Key
}
