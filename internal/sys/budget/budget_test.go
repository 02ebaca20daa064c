package budget_test

import (
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/budget"
)

func TestSpendingCountsForAnHourFromTheFirstResend(t *testing.T) {
	start := time.Date(2026, 1, 1, 12, 30, 0, 0, time.UTC)
	var resent budget.Hourly
	resent.Spend(start, 3)
	resent.Spend(start.Add(40*time.Minute), 4)
	for after, want := range map[time.Duration]int64{59 * time.Minute: 7, time.Hour: 0, -time.Minute: 7, -time.Hour: 0} {
		if got := resent.Spent(start.Add(after)); got != want {
			t.Errorf("after %s: spent %d, want %d", after, got, want)
		}
	}

	later := start.Add(time.Hour)
	resent.Spend(later, 5)
	if got := resent.Spent(later); got != 5 {
		t.Errorf("in the next hour: spent %d, want 5", got)
	}
}
