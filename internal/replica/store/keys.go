package store

import (
	"bytes"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// The current keys are stored beside the records, so that no reader can see a
// new certificate and still take the old key for current.

// SetKeys records which keys of a keyring are current.
func (tx *Tx) SetKeys(ring change.Keyring, keys []change.KeyID) {
	if slices.Equal(keys, tx.keys(ring)) {
		return
	}
	var value []byte
	for _, key := range keys {
		value = append(value, key[:]...)
	}
	tx.keyCache = nil
	tx.wrote(tx.bolt.Bucket(keysBucket).Put([]byte(ring), seal(value)))
}

func (tx *Tx) keys(ring change.Keyring) (keys []change.KeyID) {
	if value := tx.bolt.Bucket(keysBucket).Get([]byte(ring)); value != nil {
		for key := range slices.Chunk(unseal(value), len(change.KeyID{})) {
			keys = append(keys, change.KeyID(key))
		}
	}
	return keys
}

// currentKeys returns the keys that verify records in an area: the root keys,
// the network's key, or none before its certificate has come.
func (tx *Tx) currentKeys(a change.Area) []change.KeyID {
	keys, ok := tx.keyCache[a]
	if ok {
		return keys
	}
	keys = tx.keys(tx.rules.Keyring(a))
	if tx.keyCache == nil {
		tx.keyCache = map[change.Area][]change.KeyID{}
	}
	tx.keyCache[a] = keys
	return keys
}

// StatementKey returns the key under which a statement covers the records in
// an area that are current: zero under the root keyring.
func (tx *Tx) StatementKey(a change.Area) change.KeyID {
	if keys := tx.currentKeys(a); len(keys) > 0 && tx.rules.Keyring(a) != change.RootKeyring {
		return keys[0]
	}
	return change.KeyID{}
}

// IsFormer reports whether v is a record under a key that is no longer current.
func (tx *Tx) IsFormer(v *Version) bool {
	return v.Form == change.Record && !slices.Contains(tx.currentKeys(v.Name.Area()), v.Key)
}

// IsReplicated reports whether v is one to send to neighbours, keys aside. In a
// leading area a withdrawn one still is, for the key that it holds.
func (tx *Tx) IsReplicated(v *Version) bool {
	return v.Form != change.Record || !v.Withdrawn || tx.rules.Leads(v.Name.Area())
}

// Sendable reports whether v is sent to neighbours and reconciled with them.
func (tx *Tx) Sendable(v *Version) bool { return tx.IsReplicated(v) && !tx.IsFormer(v) }

// AllKeys returns bytes that change whenever a current key does.
func (tx *Tx) AllKeys() []byte {
	var all bytes.Buffer
	cursor := tx.bolt.Bucket(keysBucket).Cursor()
	for scope, value := cursor.First(); scope != nil; scope, value = cursor.Next() {
		all.Write(scope)
		all.Write(value)
	}
	return all.Bytes()
}
