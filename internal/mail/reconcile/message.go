package reconcile

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// message is one step of a round, for all areas at once. It carries all that
// its reader needs, so neither side remembers anything between steps, and mail
// that is lost or repeated costs only that round.
type message struct {
	// Opening starts a round. Any other message without areas closes one.
	Opening bool `json:"opening,omitempty"`
	// Trust changes with the sender's keys, and so makes old repairs worth
	// another try.
	Trust string `json:"trust"`

	// Standing is absent from the messages of the first release.
	Standing *Advertisement `json:"standing,omitempty"`

	Mark mark `json:"mark"` // the sender's
	Echo mark `json:"echo"` // the reader's, from the message that this answers
	// Dated says that the round began before one side's store was known to the
	// other. It may have lain in a spool since before a wipe or a restore.
	Dated bool `json:"dated,omitempty"`

	Verdict verdict   `json:"verdict,omitzero"`
	Areas   []section `json:"areas,omitempty"`
}

// Advertisement is what a node says of itself in each message.
type Advertisement struct {
	Bootstrapping bool `json:"filling,omitempty"` // it has yet to catch up
	Alone         bool `json:"alone,omitempty"`   // no other link or source has more for it
	Mute          bool `json:"mute,omitempty"`    // it sends no area over this link
	// Takes lists what it takes besides records and statements.
	Takes []string `json:"takes,omitempty"`
}

// mark is what a side had sent when it wrote a message. An answer can only be
// held against that much: the rest was still on its way.
type mark struct {
	Packed  uint64 `json:"packed"`  // the link's cursor
	Repairs uint64 `json:"repairs"` // how many times repairs have been queued
	// Store is the ID of its store. An opening echoes the one last heard of.
	Store string `json:"store,omitempty"`
}

// verdict is what the round has found so far. If nothing, the sides agree.
type verdict struct {
	// Request marks a round that an operator asked for, in which repairs are
	// sent even where they have failed before.
	Request string `json:"request,omitempty"`

	Repaired int    `json:"repaired,omitempty"`
	Unsure   bool   `json:"unsure,omitempty"`   // changes were on their way
	Partial  bool   `json:"partial,omitempty"`  // and so not all that was due was compared, or resent
	Conflict string `json:"conflict,omitempty"` // what no repair can mend
}

// putOff notes that some of the work is left to another round.
func (v *verdict) putOff() { v.Unsure, v.Partial = true, true }

type step string

// The steps, in order. A small area skips stepBuckets.
const (
	stepDigest  step = "digest"  // Count, Sum
	stepBuckets step = "buckets" // Data: a sum for each bucket
	stepItems   step = "items"   // Buckets: a bitmap; Data: the items in them
	stepWants   step = "wants"   // Data: slot hashes
)

// section is a message's step for one area.
type section struct {
	Area    string `json:"area"`
	Step    step   `json:"step"`
	Sends   bool   `json:"sends,omitempty"`
	Accepts bool   `json:"accepts,omitempty"`
	Key     []byte `json:"key,omitempty"` // the network key, where that signs the area

	Count   int    `json:"count,omitempty"`
	Sum     uint64 `json:"sum,omitempty,string"`
	Bits    int    `json:"bits,omitempty"`
	Buckets []byte `json:"buckets,omitempty"`
	Data    []byte `json:"data,omitempty"`

	// In the area of a set:
	Set  *sets.Inventory     `json:"set,omitempty"`
	Lack *sets.RepairRequest `json:"lack,omitempty"`
}

const (
	sumSize  = 4
	slotSize = 8
	itemSize = slotSize + 1 + len(store.Rank{})

	maxSections = 4096
)

func (m *message) validate() error {
	if len(m.Areas) > maxSections || max(len(m.Verdict.Request), len(m.Mark.Store)) > 64 || m.Standing != nil && len(fmt.Sprint(m.Standing.Takes)) > 64<<10 {
		return fmt.Errorf("%w: too many areas, or too long a request", netmail.ErrMalformed)
	}
	seen := map[string]bool{}
	for _, s := range m.Areas {
		if seen[s.Area] || !s.wellFormed() {
			return fmt.Errorf("%w: step %.20q of area %.70q", netmail.ErrMalformed, s.Step, s.Area)
		}
		seen[s.Area] = true
	}
	return nil
}

func (s *section) wellFormed() bool {
	if s.Bits < 0 || s.Bits > store.LeafBits || s.Set != nil && !s.setIsWellFormed() {
		return false
	}
	switch s.Step {
	case stepDigest:
		return true
	case stepShipped, stepLack:
		return s.Set != nil
	case stepBuckets:
		return len(s.Data) == sumSize<<s.Bits
	case stepItems:
		return len(s.Buckets) == len(newBitmap(s.Bits)) && len(s.Data)%itemSize == 0
	case stepWants:
		return len(s.Data)%slotSize == 0
	}
	return false
}

// bitsFor balances the size of the sums against that of the item lists.
func bitsFor(count int) int {
	const itemsPerBucket = 32
	return min(store.LeafBits, bits.Len(uint(count/itemsPerBucket)))
}

type bitmap []byte

func newBitmap(bits int) bitmap { return make(bitmap, (1<<bits+7)/8) }
func (b bitmap) set(i int)      { b[i/8] |= 1 << (i % 8) }
func (b bitmap) has(i int) bool { return b[i/8]&(1<<(i%8)) != 0 }

// item is a slot and the version in it.
type item struct {
	slot store.SlotHash
	// offered is false for a withdrawn record: its holder needs no copy, and
	// gives none.
	offered bool
	rank    store.Rank
}

func (i item) appendTo(b []byte) []byte {
	var offered byte
	if i.offered {
		offered = 1
	}
	return append(append(binary.BigEndian.AppendUint64(b, uint64(i.slot)), offered), i.rank[:]...)
}

func decodeItems(data []byte) iter.Seq[item] {
	return func(yield func(item) bool) {
		for b := range slices.Chunk(data, itemSize) {
			if !yield(item{store.SlotHash(binary.BigEndian.Uint64(b)), b[slotSize] == 1, store.Rank(b[slotSize+1:])}) {
				return
			}
		}
	}
}
