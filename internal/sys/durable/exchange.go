package durable

import "os"

// OpExchange is the step of Exchange.
const OpExchange Op = "exchange"

// Exchange swaps what two paths name, with no moment in which either is missing.
// Not every system and filesystem can. The swap is on disk after SyncDir.
func Exchange(a, b string) error {
	return Step(OpExchange, b, func() error {
		if err := exchange(a, b); err != nil {
			return &os.LinkError{Op: "exchange", Old: a, New: b, Err: err}
		}
		return nil
	})
}
