package heartbeat

// For tests that write reports of their own.
var (
	Seal = seal
	Read = read
)

const MaxNodes = maxNodes
