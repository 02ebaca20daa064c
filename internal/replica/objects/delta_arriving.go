package objects

import "github.com/fnsrelay/fnsrelay/internal/format/tree"

// maxAwaited bounds the memory that one link's Delta takes for chunks that have yet
// to arrive. Once that many have come, the Delta is planned again.
const maxAwaited = 1 << 16

// awaitedChunks is the chunks of a Delta that have yet to arrive, in its order.
type awaitedChunks struct {
	chunks     []awaitedChunk
	pages      int  // how many pages precede the Delta's first chunk
	isCutShort bool // the Delta lists nothing after the last of these chunks
}

type awaitedChunk struct {
	id     tree.ID
	number int // among the chunks of the Delta
}

func (a *awaitedChunks) add(id tree.ID, number int) {
	a.chunks = append(a.chunks, awaitedChunk{id: id, number: number})
	a.isCutShort = len(a.chunks) == maxAwaited
}

// fillIn gives the chunks that have arrived their slots, up to the first that has not.
func (a *awaitedChunks) fillIn(x *index, slots []slot) {
	for len(a.chunks) > 0 && x.isReferenced(a.chunks[0].id) {
		slots[a.pages+a.chunks[0].number] = x.slots[a.chunks[0].id]
		a.chunks = a.chunks[1:]
	}
}

func (a *awaitedChunks) isUsedUp() bool { return a.isCutShort && len(a.chunks) == 0 }

// isReferenced reports whether an object is stored and matches a reference to it in a
// pinned tree.
func (x *index) isReferenced(id tree.ID) bool {
	at, held := x.slots[id]
	return held && x.reachable.has(at)
}

// ready returns the slots of the objects that come before the first awaited one.
func (d *Delta) ready() []slot {
	if len(d.awaited.chunks) == 0 {
		return d.slots
	}
	return d.slots[:d.awaited.pages+d.awaited.chunks[0].number]
}
