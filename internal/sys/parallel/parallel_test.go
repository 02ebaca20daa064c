package parallel

import (
	"errors"
	"slices"
	"testing"
	"time"
)

func TestEachCallsOnceForEachIndex(t *testing.T) {
	for _, n := range []int{0, 1, 15, 1000} {
		calls := make([]int, n)
		Each(n, 16, func(i int) { calls[i]++ })
		if !slices.Equal(calls, slices.Repeat([]int{1}, n)) {
			t.Errorf("n = %d: calls %v", n, calls)
		}
	}
}

func TestTryStopsAtTheFirstError(t *testing.T) {
	broken := errors.New("broken")
	var called []int
	err := Try(10, 16, func(i int) error {
		if called = append(called, i); i >= 2 {
			return broken
		}
		return nil
	})
	if !errors.Is(err, broken) || !slices.Equal(called, []int{0, 1, 2}) {
		t.Errorf("got %v after %v", err, called)
	}
}

func TestReadsMakesTheFirstCallsAndCountsThem(t *testing.T) {
	for _, c := range []struct{ n, last int }{{0, 0}, {10, 3}, {10, 10}, {1000, 500}, {1000, 1000}} {
		calls := make([]int, c.n)
		done := Reads(c.n, func(i int) bool { calls[i]++; return i < c.last })
		want := append(slices.Repeat([]int{1}, done), make([]int, c.n-done)...)
		if !slices.Equal(calls, want) || done < min(c.n, c.last+1) || done > c.last+8 {
			t.Errorf("%+v: %d done, calls %v", c, done, calls)
		}
	}
}

func TestReadsOverlap(t *testing.T) {
	second := make(chan struct{})
	Reads(1000, func(i int) bool {
		switch i {
		case 0:
			select {
			case <-second:
			case <-time.After(time.Minute):
				t.Error("the second call waits for the first")
			}
		case 1:
			close(second)
		}
		return true
	})
}
