package release

import "time"

// MadeAt returns when the release with a serial was made, by its publisher's
// clock. It returns the zero time for no release, and for a serial that is too
// large to be written as a date.
func MadeAt(serial uint64) time.Time {
	const year10000 = 253402300800000 // in Unix milliseconds
	if serial == 0 || serial >= year10000 {
		return time.Time{}
	}
	return time.UnixMilli(int64(serial)).UTC()
}
