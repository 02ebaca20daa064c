// Package record says what is special about FNSL records as changes: which key
// verifies each kind, how they rank, and which must be stored before which.
package record

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Rules implements change.Rules for records. It gives other areas no keyring and
// no prerequisites.
type Rules struct{}

// Keyring gives the root keys for the kinds that they sign (FNSL 14), and the
// network's key for the rest.
func (Rules) Keyring(a change.Area) change.Keyring {
	network, kind := Split(a)
	switch {
	case kind == 0:
		return ""
	case kind.RootSigned():
		return change.RootKeyring
	default:
		return change.Keyring(network)
	}
}

// HoldsKeys reports whether the area is one of certificates.
func (Rules) HoldsKeys(a change.Area) bool {
	_, kind := Split(a)
	return kind == fnsl.Certificate
}

// Needs returns a record's prerequisite. That of a status record is its update
// (FNSL 12), and that of any other record under a network key is the certificate.
func (Rules) Needs(name change.Name) (first change.Name, exists bool) {
	network, kind := Split(name.Area())
	switch {
	case kind == fnsl.Status:
		platform := fnsl.Name(name).Platform()
		return change.Name(fnsl.UpdateName(network, platform)), true
	case kind == 0 || kind.RootSigned():
		return "", false
	default:
		return CertificateOf(network), true
	}
}

// A Phase is a part of a batch. No record has a prerequisite in a later phase.
type Phase uint8

// The phases, in order.
const (
	Certificates Phase = iota
	Others
	Statuses
	Phases // how many there are
)

// PhaseOf returns the phase of a batch in which a name is applied.
func PhaseOf(name change.Name) Phase {
	switch KindOf(name) {
	case fnsl.Certificate:
		return Certificates
	case fnsl.Status:
		return Statuses
	}
	return Others
}

// Area returns the area of one kind of record in a network.
func Area(network fnsl.Network, kind fnsl.Kind) change.Area {
	return change.NewArea(string(network), kind.String())
}

// Split undoes Area. The kind is zero if the area is not one of records.
func Split(a change.Area) (fnsl.Network, fnsl.Kind) {
	scope, kind := a.Parts()
	return fnsl.Network(scope), kinds[kind]
}

var kinds = func() map[string]fnsl.Kind {
	named := map[string]fnsl.Kind{}
	for _, kind := range fnsl.Kinds() {
		named[kind.String()] = kind
	}
	return named
}()

// KindOf returns the kind of the record with that name, or zero.
func KindOf(name change.Name) fnsl.Kind {
	_, kind := Split(name.Area())
	return kind
}

// NetworkOf returns the network of the record with that name.
func NetworkOf(name change.Name) fnsl.Network { return fnsl.Name(name).Network() }

// CertificateOf returns the name of a network's certificate.
func CertificateOf(network fnsl.Network) change.Name {
	return change.Name(fnsl.CertificateName(network))
}

// CheckArea says why an area is not one of records.
func CheckArea(a change.Area) error {
	network, kind := Split(a)
	if _, err := fnsl.ParseNetwork(string(network)); err != nil {
		return fmt.Errorf("area %.70q: %w", a, err)
	}
	if kind == 0 {
		return fmt.Errorf("area %.70q carries a kind of record that this version does not know; upgrade fnsrelay", a)
	}
	return nil
}
