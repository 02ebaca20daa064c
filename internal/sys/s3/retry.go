package s3

import (
	"context"
	"errors"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
)

const (
	// maxAttempts allows for the occasional 500 or dropped connection.
	maxAttempts = 3
	// maxThrottledAttempts is higher, since the pacer needs time to take effect.
	maxThrottledAttempts = 7
	// probeSpeedup shortens the probe's limit, so that it adds little to the
	// time in which a silent service is given up.
	probeSpeedup = 6
)

// doAndClassify is do for a request about one object. It tells a failure of that
// object, which it returns as a Refusal, from a failure of the whole bucket.
func (c *Client) doAndClassify(ctx context.Context, req request) (*response, error) {
	res, err := c.do(ctx, req)
	if err == nil {
		return res, nil
	}
	answer, answered := errors.AsType[*serviceError](err)
	switch {
	case !answered:
	case answer.isNoSuchKey():
		return nil, ErrNoObject
	case answer.stopsEveryRequest():
		return nil, err
	case answer.isThrottling() && c.pacer.isSlowest():
		return nil, err
	case answer.isRefusal():
		return nil, Refusal{Full: answer.isFull(), reason: err.Error()}
	}
	// The error does not show whose fault it is, so see if the bucket answers.
	if !c.probe(ctx) {
		return nil, err
	}
	return nil, Refusal{reason: err.Error()}
}

// probe reports whether the bucket can be listed. Concurrent calls share a request.
func (c *Client) probe(ctx context.Context) bool {
	_, err, _ := c.probes.Do("", func() (any, error) {
		req := c.listRequest(1)
		req.silence = c.limits.Silence / probeSpeedup
		return c.do(ctx, req)
	})
	return err == nil
}

// do sends a request, and repeats it a few times if that may help.
func (c *Client) do(ctx context.Context, req request) (*response, error) {
	throttled := false
	for attempt := 1; ; attempt++ {
		if err := c.pacer.wait(ctx); err != nil {
			return nil, err
		}
		key, err := c.keys.current()
		if err != nil {
			return nil, err
		}
		region := c.region.current()
		res, err := c.send(ctx, req, key, region)
		if err == nil {
			c.pacer.speedUp()
			return res, nil
		}

		delay := backoff.Jitter(c.limits.Retry.Delay(attempt))
		again := attempt < maxAttempts
		answer, answered := errors.AsType[*serviceError](err)
		switch {
		case !answered:
			again = again && !errors.Is(err, errSilent)
		case answer.isNoSuchKey():
			c.pacer.speedUp()
			again = false
		case answer.isThrottling():
			// Each request slows the pace only once, so that a single object that
			// always gets this answer does not hold up the others.
			if !throttled {
				c.pacer.slowDown()
			}
			throttled = true
			again = attempt < maxThrottledAttempts && !c.pacer.isSlowest()
			delay = max(delay, min(answer.retryAfter, c.limits.Retry.Max))
		case !answer.isTransient():
			corrected := c.correctRegion(ctx, answer, key, region) || c.keys.wasReplaced(key)
			again = again && corrected
			delay = 0
		}
		if !again {
			return nil, err
		}
		if err := sleep(ctx, delay); err != nil {
			return nil, err
		}
	}
}

func sleep(ctx context.Context, delay time.Duration) error {
	if delay <= 0 {
		return ctx.Err()
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
