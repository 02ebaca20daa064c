package heartbeat

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
)

// The limits of a history. Both ends of a channel must apply the same ones.
const (
	maxHistoryReports = 2 * maxNodes
	maxHistoryBytes   = 4 << 20
)

// errBadDelta means that the two ends of a channel no longer agree.
var errBadDelta = errors.New("a node report is malformed")

// history has the last report under each key that has crossed a channel in one
// direction. Both ends keep one, so a report can be sent as its difference from
// the one before. A heartbeat is then little more than a time and a signature,
// and the receiver still gets every byte that the node signed.
type history struct {
	reports [][]byte       // sealed
	slots   map[string]int // by key: the index in reports, plus one
	size    int            // of all the reports
}

// base returns the report in a slot. Slot zero is always empty.
func (h *history) base(slot int) []byte {
	if slot == 0 {
		return nil
	}
	return h.reports[slot-1]
}

// remember puts a report in the slot of its key, if there is room.
func (h *history) remember(sealed []byte) {
	key := string(signerOf(sealed))
	slot := h.slots[key]
	size := h.size - len(h.base(slot)) + len(sealed)
	switch {
	case size > maxHistoryBytes:
		return
	case slot != 0:
		h.reports[slot-1] = sealed
	case len(h.reports) >= maxHistoryReports:
		return
	default:
		if h.slots == nil {
			h.slots = map[string]int{}
		}
		h.reports = append(h.reports, sealed)
		h.slots[key] = len(h.reports)
	}
	h.size = size
}

// appendReport appends the slot of a report's base, and then its delta.
func (h *history) appendReport(message []byte, e *entry) []byte {
	slot := h.slots[string(e.signer())]
	message = binary.AppendUvarint(message, uint64(slot))
	message = append(message, e.deltaFrom(h.base(slot))...)
	h.remember(e.Sealed)
	return message
}

// readReport reads what appendReport wrote, and returns the sealed report.
func (h *history) readReport(message *bytes.Reader) ([]byte, error) {
	slot, err := binary.ReadUvarint(message)
	if err != nil || slot > uint64(len(h.reports)) {
		return nil, fmt.Errorf("%w: it builds on one that never came", errBadDelta)
	}
	sealed, err := inflate(message, h.base(int(slot)))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadDelta, err)
	}
	if len(sealed) <= sealSize || len(sealed) > maxReportSize {
		return nil, fmt.Errorf("%w: it is cut short or too large", errBadDelta)
	}
	h.remember(sealed)
	return sealed, nil
}

// delta is a report, compressed with an earlier one as the dictionary.
type delta struct {
	base []byte
	data []byte
}

// deltaFrom keeps its last result, since a hub's links mostly have the same base.
func (e *entry) deltaFrom(base []byte) []byte {
	if e.delta.data == nil || !bytes.Equal(e.delta.base, base) {
		e.delta = delta{base: base, data: deflate(e.Sealed, base)}
	}
	return e.delta.data
}

// deflate ignores errors, since the level is valid and a buffer cannot fail.
func deflate(data, dictionary []byte) []byte {
	var compressed bytes.Buffer
	w, _ := flate.NewWriterDict(&compressed, flate.BestCompression, dictionary)
	_, _ = w.Write(data)
	_ = w.Close()
	return compressed.Bytes()
}

// inflaters saves allocating a window for every heartbeat.
var inflaters = sync.Pool{New: func() any { return flate.NewReader(nil) }}

// inflate reads one compressed stream, and stops one byte past maxReportSize.
func inflate(from *bytes.Reader, dictionary []byte) ([]byte, error) {
	r := inflaters.Get().(io.Reader)
	defer inflaters.Put(r)
	if err := r.(flate.Resetter).Reset(from, dictionary); err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, maxReportSize+1))
}
