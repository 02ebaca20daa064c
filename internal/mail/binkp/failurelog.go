package binkp

import (
	"log/slog"
	"sync"
	"time"
)

const (
	maxDistinctErrors = 16
	reminderInterval  = time.Hour
)

// A failureLog logs a failure that may repeat. It logs each distinct error once an
// hour, and on recovery the number of failures.
type failureLog struct {
	log     *slog.Logger
	message string

	mu       sync.Mutex
	failures int
	since    time.Time
	logged   map[string]bool
}

func (f *failureLog) report(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failures++
	if f.logged == nil || time.Since(f.since) > reminderInterval {
		f.logged = map[string]bool{}
		f.since = time.Now()
	}
	if text := err.Error(); !f.logged[text] && len(f.logged) < maxDistinctErrors {
		f.logged[text] = true
		f.log.Warn(f.message, "error", text, "failures", f.failures)
	}
}

func (f *failureLog) active() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failures > 0
}

func (f *failureLog) recovered(message string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failures > 0 {
		f.log.Info(message, "failures", f.failures)
	}
	f.failures = 0
	f.logged = nil
}
