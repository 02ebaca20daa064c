package watch

import (
	"context"
	"time"
)

// HasChanges reports whether there is something to Take.
func (d *dirty) HasChanges() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.rescan || len(d.names) > 0
}

// Await returns true once there is something to Take, or false when ctx ends.
func (d *dirty) Await(ctx context.Context) bool {
	for !d.HasChanges() {
		select {
		case <-ctx.Done():
			return false
		case <-d.changed:
		}
	}
	return true
}

// Gather returns once nothing has changed for the length of a pause, or ctx ends.
func (d *dirty) Gather(ctx context.Context, pause time.Duration) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			return
		case <-d.changed:
		}
	}
}
