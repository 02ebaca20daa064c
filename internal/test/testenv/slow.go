package testenv

import (
	"os"
	"testing"
)

// fullVariable names the environment variable that turns on the slow tests and
// the large inputs. CI sets it.
const fullVariable = "FNSRELAY_FULL_TESTS"

func isFullRun() bool { return os.Getenv(fullVariable) != "" }

// Slow skips the test unless this is a full run. The reason says what takes the time.
func Slow(t testing.TB, reason string) {
	t.Helper()
	if !isFullRun() {
		t.Skipf("%s; set %s=1 to run it", reason, fullVariable)
	}
}

// Size chooses how much work a test does: full in a full run, and quick
// otherwise. The -short flag always chooses quick, so that CI can run every
// test under the race detector in a reasonable time.
func Size(full, quick int) int {
	if isFullRun() && !testing.Short() {
		return full
	}
	return quick
}
