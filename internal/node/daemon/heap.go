package daemon

import "runtime"

// headroom makes garbage collections less frequent. Go lets the heap grow by as
// much as is in use, and a bulk transfer allocates far more than it keeps.
const headroom = 12 << 20

// reserveHeadroom allocates a block that counts as in use. It is never touched,
// so it takes no physical memory.
func reserveHeadroom() (release func()) {
	block := make([]byte, headroom)
	return func() { runtime.KeepAlive(block) }
}
