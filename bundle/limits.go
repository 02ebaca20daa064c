package bundle

import (
	"errors"
	"fmt"
)

// maxEntryOverhead is the room that an entry's name and attributes may take.
const maxEntryOverhead = 4 << 10

var errOverLimit = errors.New("over the limit")

func overLimit(what string, limit int64, unit string) error {
	return fmt.Errorf("%s is %w of %d %s; the sender must send less at a time", what, errOverLimit, limit, unit)
}

// checkArchiveSize refuses an archive too large for its content to be within
// the limits, before any of it is parsed or copied.
func checkArchiveSize(size int64, limits Options) error {
	if size-int64(limits.MaxEntries)*maxEntryOverhead > limits.MaxSize {
		return overLimit("the bundle", limits.MaxSize, "bytes")
	}
	return nil
}

// budget counts the content of one bundle against the limits.
type budget struct {
	limits  Options
	entries int
	bytes   int64
}

func (b *budget) addEntry() error {
	if b.entries++; b.entries > b.limits.MaxEntries {
		return overLimit("the bundle", int64(b.limits.MaxEntries), "entries")
	}
	return nil
}

// addBytes counts the size of one entry. It is unsigned as in ZIP, so that a
// huge size cannot pass for a negative one.
func (b *budget) addBytes(size uint64) error {
	if size > uint64(b.limits.MaxEntrySize) {
		return overLimit("a packet", b.limits.MaxEntrySize, "bytes")
	}
	if int64(size) > b.limits.MaxSize-b.bytes {
		return overLimit("the unpacked bundle", b.limits.MaxSize, "bytes")
	}
	b.bytes += int64(size)
	return nil
}
