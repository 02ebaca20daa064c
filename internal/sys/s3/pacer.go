package s3

import (
	"context"
	"sync"
	"time"
)

// With these factors the pace settles where about one request in eight is throttled.
const (
	slowDownFactor = 1.25
	speedUpFactor  = 0.97
	// paceRange is the longest pause divided by the shortest.
	paceRange = 500
	// restFactor times the longest pause is the rest after which throttling is forgotten.
	restFactor = 20
)

// A pacer spaces out requests while a service throttles them. The pause grows
// with each request that is throttled, and shrinks with each that is not.
type pacer struct {
	shortest time.Duration
	longest  time.Duration

	// turn is held by the request that goes next, while it waits.
	turn sync.Mutex

	mu        sync.Mutex
	pause     time.Duration // zero at full speed
	lastStart time.Time
}

func newPacer(longest time.Duration) *pacer {
	return &pacer{shortest: longest / paceRange, longest: longest}
}

// wait returns when the next request may start.
func (p *pacer) wait(ctx context.Context) error {
	p.turn.Lock()
	defer p.turn.Unlock()
	return sleep(ctx, p.reserve())
}

// reserve returns how long it is until the next start.
func (p *pacer) reserve() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	rested := now.Sub(p.lastStart)
	if rested > restFactor*p.longest {
		p.pause = 0
	}
	delay := max(p.pause-rested, 0)
	p.lastStart = now.Add(delay)
	return delay
}

func (p *pacer) slowDown() {
	p.mu.Lock()
	defer p.mu.Unlock()
	longer := time.Duration(float64(p.pause) * slowDownFactor)
	p.pause = min(max(longer, p.shortest), p.longest)
}

func (p *pacer) speedUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pause = time.Duration(float64(p.pause) * speedUpFactor)
	if p.pause < p.shortest/2 {
		p.pause = 0
	}
}

// isSlowest reports whether slowing down has been tried to the full.
func (p *pacer) isSlowest() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.pause == p.longest
}
