package record

import (
	"crypto"
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Trust says whose records and statements a node accepts.
type Trust struct {
	RootKeys []*fnsl.PublicKey
	Networks []Network // if empty, every network that a root key has certified
	None     bool      // the node carries no records at all
}

// Network is a frogans network that a node carries.
type Network struct {
	Name          fnsl.Network
	Key           *fnsl.PublicKey // pinned; nil to take it from the certificate
	PublisherKeys []ed25519.PublicKey
}

// Network returns the keys of a network, and whether the node carries it.
func (t *Trust) Network(name fnsl.Network) (Network, bool) {
	for _, network := range t.Networks {
		if network.Name == name {
			return network, true
		}
	}
	return Network{Name: name}, len(t.Networks) == 0
}

// Carries reports whether the area is one of records that the node takes.
func (t *Trust) Carries(a change.Area) bool {
	network, kind := Split(a)
	_, carried := t.Network(network)
	return carried && kind != 0 && !t.None
}

// Lists reports whether the signer's statements count in a network.
func (t *Trust) Lists(name fnsl.Network, signer ed25519.PublicKey) bool {
	network, _ := t.Network(name)
	return slices.ContainsFunc(network.PublisherKeys, func(key ed25519.PublicKey) bool { return key.Equal(signer) })
}

// Publishers returns bytes that change whenever a network's publisher keys do.
func (t *Trust) Publishers() (all []byte) {
	for _, network := range t.Networks {
		all = append(all, network.Name...)
		for _, key := range network.PublisherKeys {
			all = append(all, key...)
		}
	}
	return all
}

// Signer returns the first of the keys that a network lists.
func (t *Trust) Signer(network fnsl.Network, keys []crypto.Signer) (crypto.Signer, error) {
	for _, key := range keys {
		if t.Lists(network, key.Public().(ed25519.PublicKey)) {
			return key, nil
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("that needs a publisher key of network %q: "+
			"give one with --key, or set publisher_key in a [[source]]", network)
	}
	return nil, fmt.Errorf("the publisher key is not in publisher_keys of network %q; "+
		"list its public half there, on every node", network)
}

// NetworkKey returns the current key of a network, or zero.
func NetworkKey(tx *store.Tx, network fnsl.Network) fnsl.KeyID {
	return fnsl.KeyID(tx.Keys.StatementKey(Area(network, fnsl.Lookup)))
}

// CertifiedKey returns the key in the network's certificate, or nil if there is
// no certificate under a current root key.
func CertifiedKey(tx *store.Tx, network fnsl.Network) *fnsl.PublicKey {
	v, ok := tx.Index.Record(CertificateOf(network))
	if !ok || tx.Keys.IsFormer(&v) {
		return nil
	}
	certificate, err := fnsl.Parse(tx.Log.Change(&v).Body)
	if err != nil {
		return nil
	}
	return certificate.NetworkKey
}
