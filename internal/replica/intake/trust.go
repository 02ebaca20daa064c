package intake

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

func (in *Intake) adoptConfiguredKeys(tx *store.Tx) error {
	var roots []change.KeyID
	for _, key := range in.trust.RootKeys {
		if id := change.KeyID(key.ID()); !slices.Contains(roots, id) {
			roots = append(roots, id)
		}
	}
	tx.Keys.Set(change.RootKeyring, roots)
	for _, network := range in.trust.Networks {
		in.refreshNetworkKey(tx, network.Name)
	}
	for _, a := range tx.Index.Areas() {
		network, _ := record.Split(a)
		if in.trust.Carries(a) {
			in.refreshNetworkKey(tx, network)
		}
	}
	in.findOrphans(tx)
	return nil
}

// refreshNetworkKey makes the pinned key current, or else the certificate's.
func (in *Intake) refreshNetworkKey(tx *store.Tx, name fnsl.Network) {
	network, _ := in.trust.Network(name)
	key := network.Key
	if key == nil {
		key = record.CertifiedKey(tx, name)
	}
	if key == nil {
		tx.Keys.Set(change.Keyring(name), nil)
		return
	}
	if key.ID() == record.NetworkKey(tx, name) {
		return
	}
	tx.Keys.Set(change.Keyring(name), []change.KeyID{change.KeyID(key.ID())})
	// Statements under the new key may have arrived before it, and take effect now.
	var names []change.Name
	for _, kind := range fnsl.Kinds() {
		for v := range tx.Index.Versions(record.Area(name, kind)) {
			if v.Form == change.Statement {
				names = append(names, v.Name)
			}
		}
	}
	for _, name := range names {
		in.reconsider(tx, name)
	}
}

// currentKeys returns the keys that may sign records in an area. It returns
// the same pointer for a key each time, so that callers can compare pointers and the
// key's precomputation is done only once.
func (in *Intake) currentKeys(tx *store.Tx, a change.Area) []*fnsl.PublicKey {
	name, kind := record.Split(a)
	if kind.RootSigned() {
		return in.trust.RootKeys
	}
	if network, _ := in.trust.Network(name); network.Key != nil {
		return []*fnsl.PublicKey{network.Key}
	}
	known, ok := in.keys.Load(record.NetworkKey(tx, name))
	if !ok {
		key := record.CertifiedKey(tx, name)
		if key == nil {
			return nil
		}
		known, _ = in.keys.LoadOrStore(key.ID(), key)
	}
	return []*fnsl.PublicKey{known.(*fnsl.PublicKey)}
}

// Trust returns a short text that changes whenever the node would judge some
// change differently: with a key, a publisher or a network, or once a stale
// store has caught up.
func (in *Intake) Trust(tx *store.Tx) string {
	all := append(tx.Keys.Fingerprint(), in.trust.Publishers()...)
	if tx.Generation().Stale {
		all = append(all, "stale"...)
	}
	sum := sha256.Sum256(all)
	return hex.EncodeToString(sum[:8])
}
