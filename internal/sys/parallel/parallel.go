// Package parallel spreads a loop over the cores.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Each calls do for 0 to n-1. The caller's goroutine is joined by one more for
// each grain of calls, up to one a core, so a short loop runs in order and
// wakes nobody.
func Each(n, grain int, do func(i int)) {
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(i)
			// Or a goroutine that is back from a system call would wait 10 ms for a core.
			if i%grain == grain-1 {
				runtime.Gosched()
			}
		}
	}
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0)-1, n/grain) {
		workers.Go(work)
	}
	work()
	workers.Wait()
}

// Try is Each for calls that can fail. It starts none after the first error,
// and returns that.
func Try(n, grain int, do func(i int) error) error {
	var failure atomic.Pointer[error]
	Each(n, grain, func(i int) {
		if failure.Load() == nil {
			if err := do(i); err != nil {
				first := err // so that only a failure allocates
				failure.CompareAndSwap(nil, &first)
			}
		}
	})
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}
