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

// Rules is all that the log and its cursors know of what they carry. Content
// that has no keyring and no order among its names needs none of them.
type Rules interface {
	// Keyring returns the area's keyring, or "".
	Keyring(Area) Keyring
	// Leads reports whether the area holds keys for others. Every cursor takes
	// it first, and it travels even when withdrawn.
	Leads(Area) bool
	// Needs names what must land before name, if anything must.
	Needs(Name) (first Name, exists bool)
}

// Follows names the change that name is logged again behind, each time that one
// changes. So the place of a follower in the log says nothing of its age.
func Follows(r Rules, name Name) (first Name, follows bool) {
	first, needs := r.Needs(name)
	return first, needs && !r.Leads(first.Area())
}
