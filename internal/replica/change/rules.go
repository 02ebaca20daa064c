package change

import "bytes"

// KeyID is the short name of a key that verifies changes.
type KeyID [8]byte

// Serial orders the versions of one name by its bytes.
type Serial [16]byte

// Compare returns -1, 0 or +1 as s ranks below, with or above other.
func (s Serial) Compare(other Serial) int { return bytes.Compare(s[:], other[:]) }

// Keyring names the keys that are current for some areas. A change under any
// other key ranks below those under a current one, and is not sent.
type Keyring string

// RootKeyring holds the keys that the operator has chosen. Several may be
// current at once, so a statement covers what any of them has verified.
const RootKeyring Keyring = "*"

// Rules tells the log and its cursors how the content that they carry is verified
// and ordered. For content with no keyring and no prerequisites, every method
// returns the zero value.
type Rules interface {
	// Keyring returns the area's keyring, or "".
	Keyring(Area) Keyring
	// HoldsKeys reports whether the area holds the keys of other areas. Every cursor
	// visits its entries first, and they are sent even when withdrawn.
	HoldsKeys(Area) bool
	// Needs returns the prerequisite that must be applied before name, if it has one.
	Needs(Name) (first Name, exists bool)
}

// Follows returns the prerequisite of name, and whether name is logged again each
// time that the prerequisite changes.
func Follows(r Rules, name Name) (first Name, follows bool) {
	first, needs := r.Needs(name)
	return first, needs && !r.HoldsKeys(first.Area())
}
