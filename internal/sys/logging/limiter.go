package logging

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"
)

const (
	// quietPeriod is how long copies of a line are left out after it is written.
	quietPeriod = time.Minute
	// maxTracked bounds memory. Lines beyond it are written, never lost.
	maxTracked = 1024
)

// limiter is a handler that leaves out repeated warnings and errors.
type limiter struct {
	slog.Handler
	scope   string // the attributes and groups that Handler adds to each line
	repeats *repeats
}

func newLimiter(next slog.Handler) limiter {
	return limiter{Handler: next, repeats: &repeats{suppressed: map[string]int{}}}
}

func (l limiter) WithAttrs(attrs []slog.Attr) slog.Handler {
	l.Handler = l.Handler.WithAttrs(attrs)
	l.scope += fmt.Sprint(attrs)
	return l
}

func (l limiter) WithGroup(name string) slog.Handler {
	l.Handler = l.Handler.WithGroup(name)
	l.scope += name + "."
	return l
}

func (l limiter) Handle(ctx context.Context, record slog.Record) error {
	if record.Level < slog.LevelWarn {
		return l.Handler.Handle(ctx, record)
	}
	line := l.identify(record)
	switch l.repeats.observe(line) {
	case repeated:
		return nil
	case first:
		l.reportLater(line, record.Clone())
	case untracked:
		// There is no room to count its copies, so each is written.
	}
	return l.Handler.Handle(ctx, record)
}

// identify returns a key made of everything in the record except its time.
func (l limiter) identify(record slog.Record) string {
	var line strings.Builder
	fmt.Fprintf(&line, "%s %q %s", record.Level, record.Message, l.scope)
	for attr := range record.Attrs {
		fmt.Fprintf(&line, " %s=%q", attr.Key, attr.Value.Resolve())
	}
	return line.String()
}

// reportLater writes the count on a timer rather than with the next copy,
// which may never come.
func (l limiter) reportLater(line string, record slog.Record) {
	time.AfterFunc(quietPeriod, func() {
		count := l.repeats.take(line)
		if count == 0 {
			return
		}
		summary := record.Clone()
		summary.Time = time.Now()
		summary.AddAttrs(slog.Int("repeated", count))
		_ = l.Handler.Handle(context.Background(), summary) // there is nowhere left to report to
		l.reportLater(line, record)
	})
}

// repeats counts, for each line in its quiet period, the copies left out.
type repeats struct {
	mu         sync.Mutex
	suppressed map[string]int
}

// occurrence says whether a line has been seen in its quiet period.
type occurrence int

const (
	first occurrence = iota
	repeated
	untracked
)

func (r *repeats) observe(line string) occurrence {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, tracked := r.suppressed[line]; tracked {
		r.suppressed[line]++
		return repeated
	}
	if len(r.suppressed) == maxTracked {
		return untracked
	}
	r.suppressed[line] = 0
	return first
}

// take returns the number of copies left out and resets it. It stops tracking a
// line that did not repeat.
func (r *repeats) take(line string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	count := r.suppressed[line]
	if count == 0 {
		delete(r.suppressed, line)
	} else {
		r.suppressed[line] = 0
	}
	return count
}
