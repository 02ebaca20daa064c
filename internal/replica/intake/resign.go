package intake

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// An orphan is a statement that is held, and in force, although its signer is
// no longer listed. A node that lost it could not have it again.
func orphans(tx *store.Tx) *store.Table { return tx.Table("orphaned statements") }

func orphanKey(v *store.Version) []byte { return append([]byte(v.Name), v.Key[:]...) }

// CountOrphans returns how many statements need signing again.
func CountOrphans(tx *store.Tx) int { return orphans(tx).Len() }

// findOrphans looks through the statements whenever the publisher keys change.
func (in *Intake) findOrphans(tx *store.Tx) {
	const key = "statements checked against"
	listed := hex.EncodeToString(in.publishers())
	if store.Load[string](tx, key) == listed {
		return
	}
	pool := orphans(tx)
	pool.DeleteWhere(func(_, _ []byte) bool { return true })
	for _, v := range in.statements(tx, func(s publisher.Statement) bool { return !in.trust.Lists(s.Name.Network(), s.Signer) }) {
		pool.Put(orphanKey(&v), nil)
	}
	store.Save(tx, key, listed)
}

func (in *Intake) statements(tx *store.Tx, wanted func(publisher.Statement) bool) (found []store.Version) {
	for _, a := range tx.Areas() {
		if !in.trust.Carries(a) {
			continue
		}
		for v := range tx.Versions(a) {
			if v.Form != change.Statement {
				continue
			}
			if s, err := publisher.ParseStatement(tx.Change(v).Body); err == nil && wanted(s) {
				found = append(found, *v)
			}
		}
	}
	return found
}

// Resign says again, with one of keys, all that other publisher keys have said
// in the networks that list it, so that those others can be retired.
func (in *Intake) Resign(keys []ed25519.PrivateKey) (results []Result, err error) {
	if len(keys) == 0 {
		return nil, errors.New("that needs the new publisher key: give it with --key, or set publisher_key in a [[source]]")
	}
	due, err := store.Read(in.store, func(tx *store.Tx) []store.Version {
		return in.statements(tx, func(s publisher.Statement) bool {
			return !slices.ContainsFunc(keys, func(key ed25519.PrivateKey) bool { return s.Signer.Equal(key.Public()) })
		})
	})
	for batch := range slices.Chunk(due, BatchCount) {
		if err != nil {
			break
		}
		err = in.store.Update(func(tx *store.Tx) error {
			for _, v := range batch {
				result := Result{Label: string(v.Name), Version: v, Outcome: Applied}
				if err := in.sign(tx, restated(&v), keys); err != nil {
					result.Outcome, result.Reason = Refused, err.Error()
				}
				results = append(results, result)
			}
			return nil
		})
	}
	return results, err
}

// isOutranked reports whether a statement has nothing to add, whoever signed it.
func isOutranked(tx *store.Tx, v *store.Version) bool {
	held, ok := tx.Statement(v.Name, v.Key)
	return ok && v.Compare(&held) <= 0
}

// dropOutranked forgets the doubted statements that v has made moot.
func dropOutranked(tx *store.Tx, v *store.Version) {
	pool := tx.Table(doubted.pool)
	var moot [][]byte
	for key, value := range pool.Under([]byte(v.Name + "@")) {
		if s, err := publisher.ParseStatement(store.DecodeChange(value[8:]).Body); err == nil {
			if other := record.VersionOfStatement(s); isOutranked(tx, &other) {
				moot = append(moot, bytes.Clone(key))
			}
		}
	}
	for _, key := range moot {
		pool.Delete(key)
	}
}
