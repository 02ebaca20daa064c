package bundle

import (
	"cmp"
	"errors"
	"fmt"
)

// The room for names and attributes: of one entry, and of all together.
const (
	maxEntryOverhead = 4 << 10
	maxOverhead      = 16 << 20
)

// LimitError says that a bundle passes one of the limits in [Options], or one
// that bounds the memory for reading it. Waiting will not fix that.
type LimitError struct {
	What  string // such as "a packet"
	Limit int64
	Unit  string // "bytes" or "entries"

	hint string
}

func (e *LimitError) Error() string {
	return fmt.Sprintf("%s is over the limit of %d %s; the sender must %s",
		e.What, e.Limit, e.Unit, cmp.Or(e.hint, "send less at a time"))
}

func overLimit(what string, limit int64, unit string) error {
	return &LimitError{What: what, Limit: limit, Unit: unit}
}

func isOverLimit(err error) bool {
	_, ok := errors.AsType[*LimitError](err)
	return ok
}

// checkArchiveSize refuses an archive too large for its content to be within
// the limits, before any of it is parsed or copied.
func checkArchiveSize(size int64, limits Options) error {
	overhead := min(int64(limits.MaxEntries), maxOverhead/maxEntryOverhead) * maxEntryOverhead
	if size-overhead > limits.MaxSize {
		return overLimit("the bundle", limits.MaxSize, "bytes")
	}
	return nil
}

// budget counts the content of one bundle against the limits.
type budget struct {
	limits   Options
	entries  int
	bytes    int64
	overhead int
}

// addOverhead counts the name and attributes of one entry, which a reader of
// ZIP keeps in memory.
func (b *budget) addOverhead(size int) error {
	if size > maxEntryOverhead {
		return &LimitError{What: "an entry's header", Limit: maxEntryOverhead, Unit: "bytes", hint: "use shorter names"}
	}
	b.overhead += size
	if b.overhead > maxOverhead {
		return overLimit("the bundle's directory", maxOverhead, "bytes")
	}
	return nil
}

func (b *budget) addEntry() error {
	b.entries++
	if b.entries > b.limits.MaxEntries {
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
