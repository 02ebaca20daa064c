package pack

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A hub sends much the same backlog to every link. A link that runs fnsrelay does
// not need its own address in the messages. For such links the messages are
// therefore composed and compressed only once, in segments. Segments end at the
// same places in the log whichever link asks for them first.

const (
	segmentEntries = 128
	// maxSegment ends a segment early. If a large change makes a segment more than
	// twice this size, it is not shared.
	maxSegment = 192 << 10
	// maxCached bounds the segments kept, counted before compression. They stay
	// until newer ones take their place.
	maxCached = 16 << 20
)

// SegmentCache holds the latest segments made from one store. The zero value is ready,
// and it is safe for concurrent use.
type SegmentCache struct {
	mu    sync.Mutex
	byKey map[string]*segment
	keys  []string // the oldest first
	size  int
}

// A segment is a compressed sequence of packed messages.
type segment struct {
	once   sync.Once
	weight int // the estimated size before compression
	bundle.Part
	err error
}

// find returns the segment with a key. The caller must compose it through its Once.
func (c *SegmentCache) find(key []byte, weight int) *segment {
	c.mu.Lock()
	defer c.mu.Unlock()
	if seg := c.byKey[string(key)]; seg != nil {
		return seg
	}
	if c.byKey == nil {
		c.byKey = map[string]*segment{}
	}
	c.size += weight
	for c.size > maxCached {
		oldest := c.keys[0]
		c.keys = c.keys[1:]
		c.size -= c.byKey[oldest].weight
		delete(c.byKey, oldest)
	}
	// Composing the segment overwrites this error, unless it panics, as reading a
	// damaged store does.
	seg := &segment{weight: weight, err: errors.New("another link failed to pack the same changes")}
	newest := string(key)
	c.keys = append(c.keys, newest)
	c.byKey[newest] = seg
	return seg
}

// segmentCache returns the cache to use, or nil if the pass is not to use segments.
func (ps *pass) segmentCache(tx *store.Tx) *SegmentCache {
	mayShare := ps.settings.Segments != nil && ps.settings.Packing == Deflate
	if !mayShare || ps.maxSize < 2*maxSegment || !tx.Cursors.HasBacklog(ps.cursor.Seq) {
		return nil
	}
	if !ps.settings.Capabilities.TakesSegments() {
		return nil
	}
	return ps.settings.Segments
}

// addSegments starts the pass with as many segments as fit, if the link shares them
// and has a backlog.
func (ps *pass) addSegments(tx *store.Tx) error {
	cache := ps.segmentCache(tx)
	if cache == nil {
		return nil
	}
	first := ps.cursor.Seq
	fits := func(size int) bool {
		if ps.size+size > ps.maxSize {
			ps.stretch(ps.cursor.Seq-first, tx.Log.Head()-ps.cursor.Seq)
		}
		return ps.size+size <= ps.maxSize
	}
	var entries []forwarded
	for ps.cursor.Seq < tx.Log.Head() {
		var after store.Cursor
		var weight int
		entries, after, weight = ps.nextSegment(entries[:0], tx)
		if len(entries) == 0 || weight > 2*maxSegment || !fits(weight) {
			break
		}
		seg := cache.find(ps.keyOf(entries), weight)
		seg.once.Do(func() { seg.Part, seg.err = ps.composeSegment(entries) })
		if seg.err != nil || !fits(seg.Len()) {
			return seg.err
		}
		if err := ps.reserve(seg.Len()); err != nil {
			return err
		}
		ps.segments = append(ps.segments, seg)
		ps.cursor = after
		ps.hasChanges = true
	}
	return nil
}

// nextSegment appends the entries of the next segment. It also returns the cursor
// after them, and an estimate of their size.
func (ps *pass) nextSegment(entries []forwarded, tx *store.Tx) (_ []forwarded, after store.Cursor, weight int) {
	const perMessage = 256
	end := (ps.cursor.Seq/segmentEntries + 1) * segmentEntries
	after = tx.Cursors.Follow(ps.cursor, ps.Sends, func(e *store.Entry) bool {
		before := len(entries)
		entries = ps.appendForwarded(entries, tx, e)
		if len(entries) > before {
			weight += len(e.Change.Body) + perMessage
		}
		return e.Seq < end && weight < maxSegment
	})
	// Leave the link itself out of SEEN-BY, so that other links can use the segment.
	if link := ps.settings.Address; link.Point == 0 {
		isLink := func(n pkt.NetNode) bool { return n == link.NetNode() }
		for i := range entries {
			entries[i].seenBy = slices.DeleteFunc(entries[i].seenBy, isLink)
		}
	}
	return entries, after, weight
}

// keyOf encodes all that determines the messages of a segment, except their date.
func (ps *pass) keyOf(entries []forwarded) []byte {
	key := make([]byte, 0, 32*len(entries))
	key = append(key, ps.header.From.String()+" "...)
	for i := range entries {
		key = binary.AppendUvarint(key, entries[i].Seq)
		for _, nodes := range [...][]pkt.NetNode{entries[i].seenBy, entries[i].path} {
			key = binary.AppendUvarint(key, uint64(len(nodes)))
			for _, n := range nodes {
				key = binary.BigEndian.AppendUint16(key, n.Net)
				key = binary.BigEndian.AppendUint16(key, n.Node)
			}
		}
	}
	return key
}

func (ps *pass) composeSegment(entries []forwarded) (bundle.Part, error) {
	packet := packets{header: ps.header, maxSize: math.MaxInt}
	composer := wire.NewComposer(ps.header.From, pkt.Address{}, ps.header.Created)
	defer packet.release()
	for i := range entries {
		if err := entries[i].compose(composer, &packet); err != nil {
			return bundle.Part{}, err
		}
	}
	if err := packet.finish(); err != nil {
		return bundle.Part{}, err
	}
	messages := packet.all[0].Bytes()[pkt.HeaderSize:][:packet.size]
	return bundle.NewPart(slices.Clone(messages))
}

// splice adds a packet to a bundle, with segments between its header and its messages.
func splice(w *bundle.Writer, name string, modified time.Time, packet []byte, segments []*segment) error {
	header, err := bundle.NewPart(packet[:pkt.HeaderSize])
	if err != nil {
		return err
	}
	rest, err := bundle.NewPart(packet[pkt.HeaderSize:])
	if err != nil {
		return err
	}
	parts := []bundle.Part{header}
	for _, seg := range segments {
		parts = append(parts, seg.Part)
	}
	return w.Splice(name, modified, append(parts, rest)...)
}

func sizeOf(segments []*segment) (size int) {
	for _, seg := range segments {
		size += seg.Len()
	}
	return size
}
