package intake

import "testing"

// LimitUnverified lowers the limits on unverified changes for one test.
func LimitUnverified(t *testing.T, count int) {
	usualWaiting := waiting
	usualQuarantine := quarantine
	waiting.maxCount = count
	quarantine.maxCount = count
	t.Cleanup(func() { waiting, quarantine = usualWaiting, usualQuarantine })
}
