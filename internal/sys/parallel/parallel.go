// Package parallel spreads a loop over the cores, or over the disk's queue.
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

// Reads calls read for 0 to n-1, several at once, since a disk answers those
// together. It starts none after one has returned false, and returns how many
// it has made: always the first ones. A short loop runs in order.
func Reads(n int, read func(i int) (more bool)) (done int) {
	const depth, grain = 8, 32
	var next atomic.Int64
	var enough atomic.Bool
	work := func() {
		for !enough.Load() {
			if i := int(next.Add(1)) - 1; i >= n || !read(i) {
				enough.Store(true)
			}
		}
	}
	var workers sync.WaitGroup
	for range min(depth-1, n/grain) {
		workers.Go(work)
	}
	work()
	workers.Wait()
	return min(n, int(next.Load()))
}
