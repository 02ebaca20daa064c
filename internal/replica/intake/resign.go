package intake

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// orphans lists the statements that are held, and in force, although their signer
// is no longer listed. A node that lost one would not accept it again.
func orphans(tx *store.Tx) *store.Table { return tx.Table("orphaned statements") }

func orphanKey(v *store.Version) []byte { return append([]byte(v.Name), v.Key[:]...) }

// CountOrphans returns how many statements need signing again.
func CountOrphans(tx *store.Tx) int { return orphans(tx).Len() }

// Orphans returns the statements that need signing again.
func Orphans(tx *store.Tx) (statements []store.Version) {
	for key := range orphans(tx).All() {
		cut := len(key) - len(change.KeyID{})
		if v, ok := tx.Index.Statement(change.Name(key[:cut]), change.KeyID(key[cut:])); ok {
			statements = append(statements, v)
		}
	}
	return statements
}

// findOrphans rebuilds the list of orphans if the publisher keys have changed.
func (in *Intake) findOrphans(tx *store.Tx) {
	const key = "statements checked against"
	listed := hex.EncodeToString(in.trust.Publishers())
	if store.Load[string](tx, key) == listed {
		return
	}
	table := orphans(tx)
	table.DeleteWhere(func(_, _ []byte) bool { return true })
	isUnlisted := func(s publisher.Statement) bool { return !in.trust.Lists(s.Name.Network(), s.Signer) }
	for _, v := range in.statements(tx, isUnlisted) {
		table.Put(orphanKey(&v), nil)
	}
	store.Save(tx, key, listed)
}

func (in *Intake) statements(tx *store.Tx, wanted func(publisher.Statement) bool) (found []store.Version) {
	for _, a := range tx.Index.Areas() {
		if !in.trust.Carries(a) {
			continue
		}
		for v := range tx.Index.Versions(a) {
			if v.Form != change.Statement {
				continue
			}
			s, err := publisher.ParseStatement(tx.Log.Change(v).Body)
			if err == nil && wanted(s) {
				found = append(found, *v)
			}
		}
	}
	return found
}

// Resign signs again, with one of keys, every statement that another publisher key
// has signed, so that the other keys can be retired. A statement is refused if its
// network lists none of keys.
func (in *Intake) Resign(keys []crypto.Signer) (results []Result, err error) {
	if len(keys) == 0 {
		return nil, errors.New("that needs the new publisher key: give it with --key, or set publisher_key in a [[source]]")
	}
	statements, err := store.Read(in.store, func(tx *store.Tx) []store.Version {
		return in.statements(tx, func(s publisher.Statement) bool {
			return !slices.ContainsFunc(keys, func(key crypto.Signer) bool { return s.Signer.Equal(key.Public()) })
		})
	})
	for batch := range slices.Chunk(statements, BatchCount) {
		if err != nil {
			break
		}
		err = in.store.Update(func(tx *store.Tx) error {
			for _, v := range batch {
				result := Result{Label: string(v.Name), Version: v, Outcome: Applied}
				if err := in.sign(tx, restated(&v), keys); err != nil {
					result.Outcome = Refused
					result.Reason = err.Error()
				}
				results = append(results, result)
			}
			return nil
		})
	}
	return results, err
}

// isOutranked reports whether the store holds the same statement or a later one.
func isOutranked(tx *store.Tx, v *store.Version) bool {
	held, ok := tx.Index.Statement(v.Name, v.Key)
	return ok && v.Compare(&held) <= 0
}

// dropOutranked removes the quarantined statements that v has made irrelevant.
func dropOutranked(tx *store.Tx, v *store.Version) {
	table := quarantine.open(tx)
	var outranked [][]byte
	for key, value := range table.Under([]byte(v.Name + "@")) {
		s, err := publisher.ParseStatement(unverifiedChange(value).Body)
		if err != nil {
			continue
		}
		other := record.VersionOfStatement(s)
		if isOutranked(tx, &other) {
			outranked = append(outranked, bytes.Clone(key))
		}
	}
	for _, key := range outranked {
		table.Delete(key)
	}
}
