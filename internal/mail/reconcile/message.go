package reconcile

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math/bits"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/neighbour"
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
	// Trust changes with the sender's keys and accepted areas. When it does,
	// repairs that the sender has rejected are worth another try.
	Trust string `json:"trust"`

	// Advertisement is absent from the messages of an older node.
	Advertisement *neighbour.Advertisement `json:"standing,omitempty"`

	Mark mark `json:"mark"` // the sender's
	Echo mark `json:"echo"` // the reader's, from the message that this replies to
	// Outdated says that the round began before one side's store was known to the
	// other. It may have lain in a spool since before a wipe or a restore.
	Outdated bool `json:"dated,omitempty"`

	Verdict verdict   `json:"verdict,omitzero"`
	Areas   []section `json:"areas,omitempty"`
}

func (m *message) closesRound() bool { return !m.Opening && len(m.Areas) == 0 }

// isBootstrapping reports whether the sender says that it has yet to catch up.
func (m *message) isBootstrapping() bool {
	return m.Advertisement != nil && m.Advertisement.Bootstrapping
}

// mark is what a side had sent when it wrote a message. The reply is judged only
// against that much, since anything later was still in transit.
type mark struct {
	Packed        uint64 `json:"packed"`  // the link's cursor
	RepairBatches uint64 `json:"repairs"` // how many times repairs have been queued
	// StoreID is the ID of its store. An opening echoes the one last heard of.
	StoreID string `json:"store,omitempty"`
}

// verdict is what the round has found so far. The sides agree if a round closes
// with no finding.
type verdict struct {
	// Request marks a round that an operator asked for, in which repairs are
	// sent even where they have failed before.
	Request string `json:"request,omitempty"`

	Repaired  int    `json:"repaired,omitempty"`
	Unsure    bool   `json:"unsure,omitempty"`   // changes were in transit
	Postponed bool   `json:"partial,omitempty"`  // some comparisons or repairs were postponed
	Conflict  string `json:"conflict,omitempty"` // a difference that resending cannot repair
}

// postpone notes that some of the work is left to another round.
func (v *verdict) postpone() {
	v.Unsure = true
	v.Postponed = true
}

// isFinal reports whether a follow-up round would have nothing to add.
func (v *verdict) isFinal() bool {
	if v.Repaired > 0 {
		return false
	}
	return !v.Unsure || v.Conflict != ""
}

// step says how far the comparison of an area has got.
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

	maxSections    = 4096
	maxIDLength    = 64
	maxTakesLength = 64 << 10
)

func (m *message) isOversized() bool {
	if m.Advertisement != nil && len(fmt.Sprint(m.Advertisement.Takes)) > maxTakesLength {
		return true
	}
	return len(m.Areas) > maxSections || len(m.Verdict.Request) > maxIDLength || len(m.Mark.StoreID) > maxIDLength
}

func (m *message) validate() error {
	if m.isOversized() {
		return fmt.Errorf("%w: too many areas, or too long a request", netmail.ErrMalformed)
	}
	seen := map[string]bool{}
	for _, s := range m.Areas {
		if seen[s.Area] || !s.isWellFormed() {
			return fmt.Errorf("%w: step %.20q of area %.70q", netmail.ErrMalformed, s.Step, s.Area)
		}
		seen[s.Area] = true
	}
	return nil
}

func (s *section) isWellFormed() bool {
	if s.Bits < 0 || s.Bits > store.LeafBits {
		return false
	}
	if s.Set != nil && !s.setIsWellFormed() {
		return false
	}
	switch s.Step {
	case stepDigest:
		return true
	case stepShipped, stepLack, stepAnswer:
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

// bitmap has a bit for each bucket of an area.
type bitmap []byte

func newBitmap(bits int) bitmap { return make(bitmap, (1<<bits+7)/8) }
func (b bitmap) set(i int)      { b[i/8] |= 1 << (i % 8) }
func (b bitmap) has(i int) bool { return b[i/8]&(1<<(i%8)) != 0 }

// item describes one record: its slot, which stands for its name, and the rank
// of the version that is held.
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
	b = binary.BigEndian.AppendUint64(b, uint64(i.slot))
	b = append(b, offered)
	return append(b, i.rank[:]...)
}

func decodeItems(data []byte) iter.Seq[item] {
	return func(yield func(item) bool) {
		for b := range slices.Chunk(data, itemSize) {
			decoded := item{
				slot:    store.SlotHash(binary.BigEndian.Uint64(b)),
				offered: b[slotSize] == 1,
				rank:    store.Rank(b[slotSize+1:]),
			}
			if !yield(decoded) {
				return
			}
		}
	}
}
