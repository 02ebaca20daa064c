// Package backoff says how long to wait before trying again after failures.
//
// It keeps no state and reads no clock, because its callers store their counts
// of failures across restarts or run on a simulated clock.
package backoff

import (
	"math/rand/v2"
	"time"
)

// Policy is an exponential back-off: the delay starts at Min and doubles with
// each further failure, up to Max.
type Policy struct {
	Min time.Duration
	Max time.Duration
}

// Delay returns how long to wait after that many failures in a row. It is zero
// if there were none.
func (p Policy) Delay(failures int) time.Duration {
	if failures <= 0 {
		return 0
	}
	delay := p.Min
	for range failures - 1 {
		if delay >= p.Max/2 {
			return p.Max
		}
		delay *= 2
	}
	return min(delay, p.Max)
}

// DelayByAge returns how long to wait when attempts have been failing for some
// time: as long again. Unlike a count of failures, the age does not grow faster
// when something else causes extra attempts.
func (p Policy) DelayByAge(age time.Duration) time.Duration {
	return min(max(age, p.Min), p.Max)
}

// Jitter shortens a delay by up to a third, so that two nodes that failed
// together do not try again together.
func Jitter(delay time.Duration) time.Duration {
	return delay - rand.N(delay/3+1)
}
