package store

import (
	"bytes"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Keys records which signing keys are current, and so which versions may be
// sent. They are stored beside the records, so that no reader can see a new
// certificate and still take the old key for current.
type Keys struct {
	tx     *Tx
	byArea map[change.Area][]change.KeyID // a cache
}

func (k *Keys) bucket() *bolt.Bucket { return k.tx.bolt.Bucket(keysBucket) }

// Set records which keys of a keyring are current.
func (k *Keys) Set(ring change.Keyring, keys []change.KeyID) {
	if slices.Equal(keys, k.load(ring)) {
		return
	}
	var value []byte
	for _, key := range keys {
		value = append(value, key[:]...)
	}
	k.byArea = nil
	k.tx.wrote(k.bucket().Put([]byte(ring), seal(value)))
}

func (k *Keys) load(ring change.Keyring) []change.KeyID {
	value := k.bucket().Get([]byte(ring))
	if value == nil {
		return nil
	}
	var keys []change.KeyID
	for key := range slices.Chunk(unseal(value), len(change.KeyID{})) {
		keys = append(keys, change.KeyID(key))
	}
	return keys
}

// current returns the keys that verify records in an area: the root keys, the
// network's key, or none if the network's certificate has not arrived.
func (k *Keys) current(a change.Area) []change.KeyID {
	keys, ok := k.byArea[a]
	if ok {
		return keys
	}
	keys = k.load(k.tx.rules.Keyring(a))
	if k.byArea == nil {
		k.byArea = map[change.Area][]change.KeyID{}
	}
	k.byArea[a] = keys
	return keys
}

func (k *Keys) isCurrent(a change.Area, key change.KeyID) bool {
	return slices.Contains(k.current(a), key)
}

// StatementKey returns the key that a statement must name to cover the current
// records of an area. It is zero for an area under the root keyring.
func (k *Keys) StatementKey(a change.Area) change.KeyID {
	keys := k.current(a)
	if len(keys) == 0 || k.tx.rules.Keyring(a) == change.RootKeyring {
		return change.KeyID{}
	}
	return keys[0]
}

// IsFormer reports whether v is a record under a key that is no longer current.
func (k *Keys) IsFormer(v *Version) bool {
	return v.Form == change.Record && !k.isCurrent(v.Name.Area(), v.Key)
}

// IsReplicated reports whether v is sent to neighbours as long as its key is
// current. A withdrawn record is not, unless it is a certificate, whose key the
// neighbours still need.
func (k *Keys) IsReplicated(v *Version) bool {
	isWithdrawnRecord := v.Form == change.Record && v.Withdrawn
	return !isWithdrawnRecord || k.tx.rules.HoldsKeys(v.Name.Area())
}

// Sendable reports whether v is sent to neighbours and reconciled with them.
func (k *Keys) Sendable(v *Version) bool { return k.IsReplicated(v) && !k.IsFormer(v) }

// Fingerprint returns bytes that change whenever a current key does.
func (k *Keys) Fingerprint() []byte {
	var all bytes.Buffer
	cursor := k.bucket().Cursor()
	for ring, value := cursor.First(); ring != nil; ring, value = cursor.Next() {
		all.Write(ring)
		all.Write(value)
	}
	return all.Bytes()
}
