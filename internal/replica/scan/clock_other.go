//go:build !linux

package scan

import "time"

func fileClock() time.Time { return time.Now() }

func usesFileClock(string) bool { return false }
