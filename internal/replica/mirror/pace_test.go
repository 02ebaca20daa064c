package mirror

import (
	"testing"
	"time"
)

func TestBatchesShrinkAtOnceAndGrowByHalves(t *testing.T) {
	for _, c := range []struct {
		last int
		took time.Duration
		want int
	}{{4096, 2 * batchTime, 2048}, {4096, time.Minute, 1024}, {2048, batchTime / 2, 3072}, {2048, 0, 3072}, {4095, -time.Hour, 4096}} {
		if got := directoryPace.nextBatch(c.last, c.took); got != c.want {
			t.Errorf("after %d files in %s come %d, want %d", c.last, c.took, got, c.want)
		}
	}
}
