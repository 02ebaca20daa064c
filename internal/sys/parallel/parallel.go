// Package parallel runs the iterations of a loop concurrently, either to use all
// the cores or to keep several reads queued at the disk.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Each calls do for 0 to n-1. The caller's goroutine does the work, helped by one
// more goroutine for every grain calls, up to one for each core. A loop shorter
// than grain therefore runs in order and starts no goroutine.
func Each(n, grain int, do func(i int)) {
	var next atomic.Int64
	work := func() {
		for {
			i := int(next.Add(1)) - 1
			if i >= n {
				return
			}
			do(i)
			// Yield now and then. Otherwise a goroutine that returns from a system
			// call could wait 10 ms for a core.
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
		if failure.Load() != nil {
			return
		}
		if err := do(i); err != nil {
			first := err // The copy keeps err off the heap when there is no failure.
			failure.CompareAndSwap(nil, &first)
		}
	})
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Reads calls read for 0 to n-1, several at once, since a disk serves queued reads
// faster. It starts no call after one has returned false. It returns the number of
// calls made, which are always those for 0 to done-1. A short loop runs in order.
func Reads(n int, read func(i int) (more bool)) (done int) {
	const (
		depth = 8  // the most reads at once
		grain = 32 // the reads that justify another goroutine
	)
	var next atomic.Int64
	var enough atomic.Bool
	work := func() {
		for !enough.Load() {
			i := int(next.Add(1)) - 1
			if i >= n || !read(i) {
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
