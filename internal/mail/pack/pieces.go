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

// A hub sends much the same backlog to every link. Another fnsrelay does not need
// the messages to name it, so for those they are composed and compressed once, in
// pieces that end at the same places in the log whichever link comes first.

const (
	pieceEntries = 128
	// maxPiece ends a piece early. One that a large change makes twice that is not shared.
	maxPiece = 192 << 10
	// maxShared bounds the pieces kept, counted before compression. They stay
	// until newer ones take their place.
	maxShared = 16 << 20
)

// SegmentCache holds the latest pieces made from one store. The zero value is ready,
// and it is safe for concurrent use.
type SegmentCache struct {
	mu    sync.Mutex
	byKey map[string]*piece
	keys  []string // the oldest first
	size  int
}

// A piece is a run of packed messages.
type piece struct {
	once   sync.Once
	weight int
	bundle.Part
	err error
}

// find returns the piece with a key, which may have yet to be made.
func (all *SegmentCache) find(key []byte, weight int) *piece {
	all.mu.Lock()
	defer all.mu.Unlock()
	if p := all.byKey[string(key)]; p != nil {
		return p
	}
	if all.byKey == nil {
		all.byKey = map[string]*piece{}
	}
	for all.size += weight; all.size > maxShared; all.keys = all.keys[1:] {
		all.size -= all.byKey[all.keys[0]].weight
		delete(all.byKey, all.keys[0])
	}
	// The error stays only if making it panics, as reading a damaged store does.
	p := &piece{weight: weight, err: errors.New("another link failed to pack the same changes")}
	all.keys = append(all.keys, string(key))
	all.byKey[all.keys[len(all.keys)-1]] = p
	return p
}

// addPieces starts the load with as many pieces as fit, if the link shares them
// and has a backlog.
func (l *load) addPieces(tx *store.Tx) error {
	first := l.cursor.Seq
	if l.settings.Pieces == nil || l.settings.Packing != Deflate || l.maxSize < 2*maxPiece || !tx.HasBacklog(first) {
		return nil
	}
	fits := func(size int) bool {
		if l.size+size > l.maxSize {
			l.stretch(l.cursor.Seq-first, tx.Head()-l.cursor.Seq)
		}
		return l.size+size <= l.maxSize
	}
	var due []forwarded
	for all := l.settings.Pieces(); all != nil && l.cursor.Seq < tx.Head(); {
		var after store.Cursor
		var weight int
		due, after, weight = l.nextRun(due[:0], tx)
		if len(due) == 0 || weight > 2*maxPiece || !fits(weight) {
			break
		}
		p := all.find(l.keyOf(due), weight)
		p.once.Do(func() { p.Part, p.err = l.composePiece(due) })
		if p.err != nil || !fits(p.Len()) {
			return p.err
		}
		if err := l.reserve(p.Len()); err != nil {
			return err
		}
		l.pieces, l.cursor, l.hasChanges = append(l.pieces, p), after, true
	}
	return nil
}

// nextRun returns what the next piece holds, the cursor after it, and about its size.
func (l *load) nextRun(due []forwarded, tx *store.Tx) (_ []forwarded, after store.Cursor, weight int) {
	const perMessage = 256
	end := (l.cursor.Seq/pieceEntries + 1) * pieceEntries
	after = tx.Follow(l.cursor, l.Sends, func(e *store.Entry) bool {
		before := len(due)
		if due = l.appendDue(due, tx, e); len(due) > before {
			weight += len(e.Change.Body) + perMessage
		}
		return e.Seq < end && weight < maxPiece
	})
	if link := l.settings.Address; link.Point == 0 {
		for i := range due {
			due[i].seenBy = slices.DeleteFunc(due[i].seenBy, func(n pkt.NetNode) bool { return n == link.NetNode() })
		}
	}
	return due, after, weight
}

// keyOf spells out all that decides the messages of a piece, but for their date.
func (l *load) keyOf(due []forwarded) []byte {
	key := append(make([]byte, 0, 32*len(due)), l.header.From.String()+" "...)
	for i := range due {
		key = binary.AppendUvarint(key, due[i].Seq)
		for _, nodes := range [...][]pkt.NetNode{due[i].seenBy, due[i].path} {
			key = binary.AppendUvarint(key, uint64(len(nodes)))
			for _, n := range nodes {
				key = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(key, n.Net), n.Node)
			}
		}
	}
	return key
}

func (l *load) composePiece(due []forwarded) (bundle.Part, error) {
	packet, composer := packets{header: l.header, maxSize: math.MaxInt}, wire.NewComposer(l.header.From, pkt.Address{}, l.header.Created)
	defer packet.release()
	for i := range due {
		if err := due[i].compose(composer, &packet); err != nil {
			return bundle.Part{}, err
		}
	}
	if err := packet.finish(); err != nil {
		return bundle.Part{}, err
	}
	return bundle.NewPart(slices.Clone(packet.all[0].Bytes()[pkt.HeaderSize:][:packet.size]))
}

// splice adds a packet to a bundle, with pieces between its header and its messages.
func splice(w *bundle.Writer, name string, modified time.Time, packet []byte, pieces []*piece) error {
	header, headerErr := bundle.NewPart(packet[:pkt.HeaderSize])
	rest, err := bundle.NewPart(packet[pkt.HeaderSize:])
	if err := errors.Join(headerErr, err); err != nil {
		return err
	}
	parts := []bundle.Part{header}
	for _, p := range pieces {
		parts = append(parts, p.Part)
	}
	return w.Splice(name, modified, append(parts, rest)...)
}

func sizeOf(pieces []*piece) (size int) {
	for _, p := range pieces {
		size += p.Len()
	}
	return size
}
