package timetable

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// orphans maps the name of each timed record whose signer is no longer listed to
// its digest. A node that lacks such a record would not accept it, and so could
// never agree with this one. An entry is void once another version is held.
func orphans(tx *store.Tx) *store.Table { return tx.Table("orphaned timed records") }

func isOrphan(tx *store.Tx, v *store.Version) bool {
	return bytes.Equal(orphans(tx).Get([]byte(v.Name)), v.Digest[:])
}

// Orphans returns the timed records and cancellations that need signing again.
func Orphans(tx *store.Tx) (versions []store.Version) {
	for name := range orphans(tx).All() {
		if v, found := tx.Index.Record(change.Name(name)); found && isOrphan(tx, &v) {
			versions = append(versions, v)
		}
	}
	return versions
}

// findOrphans rebuilds the list of orphans if the publisher keys have changed.
func (t *Timetable) findOrphans(tx *store.Tx) error {
	const key = "timed records checked against"
	listed := hex.EncodeToString(t.trust.Publishers())
	if store.Load[string](tx, key) != listed {
		table := orphans(tx)
		table.DeleteWhere(func(_, _ []byte) bool { return true })
		isUnlisted := func(timed *publisher.Timed) bool { return !t.trust.Lists(timed.Name.Network(), timed.Signer) }
		for _, v := range t.matching(tx, isUnlisted) {
			table.Put([]byte(v.Name), v.Digest[:])
		}
		store.Save(tx, key, listed)
	}
	return dropUselessOrphans(tx)
}

// dropUselessOrphans forgets the orphans that need no new signature, so that the
// node agrees again with those that would not accept them. One that is published
// has been replaced by the record inside. One in a restored store may have been
// cancelled since, and would keep that store from ever catching up.
func dropUselessOrphans(tx *store.Tx) error {
	isStale := tx.Generation().Stale
	for _, v := range Orphans(tx) {
		if isStale || isSpent(tx, &v) {
			tx.Log.Drop(&v)
			orphans(tx).Delete([]byte(v.Name))
		}
	}
	return nil
}

// matching returns the wanted timed records of the networks that the node carries.
func (t *Timetable) matching(tx *store.Tx, wanted func(*publisher.Timed) bool) (found []store.Version) {
	for v := range timedVersions(tx) {
		area, _ := v.Name.Area().Untimed()
		if !t.trust.Carries(area) {
			continue
		}
		if timed := load(tx, v); wanted(&timed) {
			found = append(found, *v)
		}
	}
	return found
}

// Resign signs again, with one of keys, every timed record and cancellation that
// another publisher key has signed, so that the other keys can be retired.
func (t *Timetable) Resign(keys []crypto.Signer) ([]intake.Result, error) {
	isOthers := func(timed *publisher.Timed) bool {
		return !slices.ContainsFunc(keys, func(key crypto.Signer) bool { return timed.Signer.Equal(key.Public()) })
	}
	versions, err := store.Read(t.store, func(tx *store.Tx) []store.Version { return t.matching(tx, isOthers) })
	if err != nil {
		return nil, err
	}
	var results []intake.Result
	for batch := range slices.Chunk(versions, intake.BatchCount) {
		signed, err := t.resignBatch(batch, keys)
		results = append(results, signed...)
		if err != nil {
			return results, err
		}
	}
	return results, nil
}

func (t *Timetable) resignBatch(versions []store.Version, keys []crypto.Signer) ([]intake.Result, error) {
	const stale = "the store was restored, and this may have been cancelled since; let it catch up first"
	var results []intake.Result
	var again []publisher.Timed
	err := t.store.View(func(tx *store.Tx) error {
		isStale := tx.Generation().Stale
		for _, v := range versions {
			current, _ := tx.Index.Record(v.Name)
			if current.Digest != v.Digest {
				continue // it has been replaced meanwhile
			}
			timed := load(tx, &current)
			if isStale {
				results = append(results, refusal(string(timed.Name), stale))
			} else {
				again = append(again, timed)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	signed, err := t.signAndApply(again, keys)
	return append(results, signed...), err
}
