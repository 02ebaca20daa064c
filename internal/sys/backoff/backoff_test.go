package backoff

import (
	"math"
	"testing"
	"time"
)

func TestDelayDoublesUpToTheMaximum(t *testing.T) {
	policy := Policy{Min: time.Second, Max: 15 * time.Second}
	for failures, want := range map[int]time.Duration{
		0:           0,
		1:           time.Second,
		2:           2 * time.Second,
		4:           8 * time.Second,
		5:           15 * time.Second,
		math.MaxInt: 15 * time.Second,
	} {
		if got := policy.Delay(failures); got != want {
			t.Errorf("after %d failures the delay is %v, want %v", failures, got, want)
		}
	}
}

func TestTheMaximumAlsoLimitsTheFirstDelay(t *testing.T) {
	policy := Policy{Min: time.Minute, Max: time.Second}
	if got := policy.Delay(1); got != time.Second {
		t.Errorf("the first delay is %v, want 1s", got)
	}
}

func TestDelayByAgeStaysWithinTheBounds(t *testing.T) {
	policy := Policy{Min: time.Second, Max: time.Minute}
	for age, want := range map[time.Duration]time.Duration{0: time.Second, 5 * time.Second: 5 * time.Second, time.Hour: time.Minute} {
		if got := policy.DelayByAge(age); got != want {
			t.Errorf("at the age of %v the delay is %v, want %v", age, got, want)
		}
	}
}

func TestJitterTakesOffAtMostAThird(t *testing.T) {
	for range 1000 {
		if got := Jitter(3 * time.Second); got < 2*time.Second || got > 3*time.Second {
			t.Fatalf("3s became %v", got)
		}
	}
}
