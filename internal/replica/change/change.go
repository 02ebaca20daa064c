// Package change defines the unit of replication, as it passes between the
// wire, the intake and the store.
package change

import "github.com/fnsrelay/fnsrelay/route"

// MaxSize bounds the body of a change.
const MaxSize = 8 << 20

// Form says what a change holds. The values are stored.
type Form uint8

// The forms of a change.
const (
	Record    Form = 1 // a signed FNSL record
	Statement Form = 2 // a publisher's withdrawal or restoration of one
	Release   Form = 3 // the signed text that says which tree a set holds
	Timed     Form = 4 // a record that a publisher has sent ahead of its time
)

// Change is a signed file and the routing information that came with it.
type Change struct {
	Form  Form
	Body  []byte
	MsgID string      // kept from hop to hop; empty until one is given
	Trail route.Trail // zero for a change that was published here
}
