package binkp

import (
	"math"
	"time"
)

const (
	// minSample is the fewest bytes that count towards the rate. The time that a lone
	// small file takes measures latency, not bandwidth.
	minSample = 32 << 10
	// rateMemory is the time in which a sample loses most of its weight.
	rateMemory = 2 * time.Second
	// maxQueueing is how much data may be in flight, as sending time beyond one round
	// trip. It bounds how long an urgent file waits behind other files.
	maxQueueing = 250 * time.Millisecond
)

// A meter estimates a session's send rate from the peer's acknowledgements. Timing
// writes to the socket would miss the data queued in routers, tunnels and the peer.
type meter struct {
	inFlight int64         // bytes sent and not acknowledged
	since    time.Time     // the last acknowledgement, or when sending resumed
	latency  time.Duration // the shortest from a file's last byte to its acknowledgement

	sampleBytes int64 // acknowledged, and not yet in the sums
	sampleTime  time.Duration

	bytes, seconds float64 // exponentially decaying sums
}

func (m *meter) sent(now time.Time, bytes int) {
	if m.inFlight == 0 {
		m.since = now
	}
	m.inFlight += int64(bytes)
}

// discard forgets bytes that the peer did not take.
func (m *meter) discard(bytes int64) { m.inFlight -= bytes }

func (m *meter) acknowledged(now time.Time, bytes int64, lastSent time.Time) {
	if latency := now.Sub(lastSent); m.latency == 0 || latency < m.latency {
		m.latency = latency
	}
	m.inFlight -= bytes
	m.sampleBytes += bytes
	m.sampleTime += now.Sub(m.since)
	m.since = now
	if m.sampleBytes >= minSample {
		decay := math.Exp(-m.sampleTime.Seconds() / rateMemory.Seconds())
		m.bytes = m.bytes*decay + float64(m.sampleBytes)
		m.seconds = m.seconds*decay + m.sampleTime.Seconds()
	} else if m.inFlight > 0 {
		return
	}
	m.sampleBytes = 0
	m.sampleTime = 0
}

// rate is in bytes a second, and zero until it is known.
func (m *meter) rate() float64 {
	if m.seconds == 0 {
		return 0
	}
	return m.bytes / m.seconds
}

// pause returns how long the next file can wait without the connection falling idle.
// It shrinks as time passes, so a peer that delays its answers cannot stall the
// sender.
func (m *meter) pause(now time.Time) time.Duration {
	if m.rate() == 0 || m.inFlight == 0 {
		return 0
	}
	seconds := min(float64(m.inFlight)/m.rate(), time.Minute.Seconds())
	busyFor := time.Duration(seconds * float64(time.Second))
	return max(0, busyFor-now.Sub(m.since)-m.latency-maxQueueing)
}
