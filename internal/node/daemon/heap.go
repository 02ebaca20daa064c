package daemon

import "runtime"

// headroom is added to what the heap may grow by between collections. Go allows
// as much as is in use, and a copy allocates far more than it keeps.
const headroom = 12 << 20

// reserveHeadroom makes a block that counts as in use. It is never touched, so it
// takes no memory itself.
func reserveHeadroom() (release func()) {
	block := make([]byte, headroom)
	return func() { runtime.KeepAlive(block) }
}
