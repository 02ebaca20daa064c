package intake

import (
	"bytes"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Recognise returns the version of a file that was found under name in a mirror.
// The file is genuine if it is the record of that name under a current key.
func (in *Intake) Recognise(tx *store.Tx, name change.Name, file []byte) (v store.Version, genuine bool) {
	r, err := fnsl.Parse(file)
	if err != nil || change.Name(r.Name) != name {
		return v, false
	}
	return in.recognise(tx, r)
}

func (in *Intake) recognise(tx *store.Tx, r *fnsl.Record) (v store.Version, genuine bool) {
	key, genuine := verifiedBy(r, in.currentKeys(tx, change.Name(r.Name).Area()))
	if genuine {
		v = record.VersionOf(r, key)
		v.Withdrawn = record.Hidden(tx, &v)
	}
	return v, genuine
}

// Outranks reports whether a file that was found under name in a mirror is a
// genuine record, newer than the store's and not withdrawn. That happens after the
// store was wiped or restored, and the file must then stay. certificate is the
// mirror's copy, if it has one; it may hold a key that the store also lacks.
func (in *Intake) Outranks(tx *store.Tx, name change.Name, file, certificate []byte) bool {
	r, err := fnsl.Parse(file)
	if err != nil || change.Name(r.Name) != name {
		return false
	}
	// Most files are simply an earlier version, which shows without a signature check.
	held, ok := tx.Index.Record(name)
	isEarlier := ok && !tx.Keys.IsFormer(&held) && r.UID.Compare(record.UID(&held)) < 0
	if !isEarlier {
		if v, genuine := in.recognise(tx, r); genuine {
			order, _ := record.AgainstHeld(tx, &v)
			return order > 0 && !v.Withdrawn
		}
	}
	if r.Kind.RootSigned() || !in.bringsNewKey(tx, r.Network, certificate) {
		return false
	}
	newCertificate, err := fnsl.Parse(certificate)
	if err != nil || !r.Verify(newCertificate.NetworkKey) {
		return false
	}
	withdrawal, ok := tx.Index.Statement(name, change.KeyID(newCertificate.NetworkKey.ID()))
	return !ok || !withdrawal.Hides(change.Serial(r.UID))
}

// bringsNewKey reports whether a certificate outranks the store's and has another key.
func (in *Intake) bringsNewKey(tx *store.Tx, network fnsl.Network, certificate []byte) bool {
	name := record.CertificateOf(network)
	if held, ok := tx.Index.Record(name); ok && bytes.Equal(certificate, tx.Log.Change(&held).Body) {
		return false
	}
	r, err := fnsl.Parse(certificate)
	if err != nil || change.Name(r.Name) != name {
		return false
	}
	hasOtherKey := r.NetworkKey.ID() != record.NetworkKey(tx, network)
	return hasOtherKey && in.Outranks(tx, name, certificate, nil)
}
