package reconcile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const (
	// listWhole is the size up to which an area is listed without buckets.
	listWhole = 64
	// maxItems keeps a message under wire.MaxBodySize. What is left over
	// waits for the next round.
	maxItems = 100_000
)

// exchange works out the answer to one message, from a snapshot of the store.
type exchange struct {
	*peer
	tx     *store.Tx
	theirs *message
	owed   uint64 // see memory

	reply    message
	repairs  map[change.Area]*repairSet
	itemRoom int
}

// repairSet is what the peer lacks in one area.
type repairSet struct {
	repairs []pack.Repair
	print   uint64 // the same for the same repairs
}

func (r *peer) answer(tx *store.Tx, theirs *message) *exchange {
	x := &exchange{peer: r, tx: tx, theirs: theirs, repairs: map[change.Area]*repairSet{}, itemRoom: maxItems,
		reply: message{Echo: theirs.Mark, Verdict: theirs.Verdict}}
	if m := r.recall(tx); m.Store == theirs.Mark.Store {
		x.owed = m.Owed
	} else {
		x.owed = tx.Log.Head()
	}
	standing := tx.Generation()
	x.reply.Dated = theirs.Dated || standing.Bootstrapping && theirs.Mark.Store != "" && theirs.Echo.Store != standing.ID
	if theirs.Opening && r.isBusy(tx) {
		x.reply.Verdict.putOff()
		return x
	}
	listed := map[change.Area]bool{}
	for i := range theirs.Areas {
		// An area that this version cannot name is one that it does not share.
		if a, err := change.ParseArea(theirs.Areas[i].Area); err == nil {
			listed[a] = true
			x.compare(a, &theirs.Areas[i])
		}
	}
	if theirs.Opening {
		x.reply.Areas = append(x.reply.Areas, r.digests(tx, listed)...)
	}
	return x
}

// digests opens each shared area that holds something and is not yet listed.
func (r *Reconciler) digests(tx *store.Tx, listed map[change.Area]bool) (sections []section) {
	for _, a := range tx.Index.Areas() {
		if s := r.section(tx, a, stepDigest); !listed[a] && (s.Sends || s.Accepts) {
			sums, count := tx.Counts.Digest(a, 0)
			s.Count, s.Sum = count, sums[0]
			sections = append(sections, s)
		}
	}
	return sections
}

func (r *Reconciler) section(tx *store.Tx, a change.Area, step step) section {
	s := section{Area: a.String(), Step: step, Sends: r.Packer.Sends(a), Accepts: r.Accepts(a)}
	if key := tx.Keys.StatementKey(a); key != (change.KeyID{}) {
		s.Key = key[:]
	}
	if set := r.setIn(a); set != nil {
		s.Set = new(set.Sender(r.Link).Inventory())
	}
	return s
}

func (x *exchange) compare(a change.Area, theirs *section) {
	ours := x.section(x.tx, a, "")
	gives, takes := ours.Sends && theirs.Accepts, ours.Accepts && theirs.Sends
	if !gives && !takes {
		return
	}
	if ours.Key != nil && theirs.Key != nil && !bytes.Equal(ours.Key, theirs.Key) {
		network, _ := a.Parts()
		x.reply.Verdict.Conflict = fmt.Sprintf("the two nodes have different keys for network %q; compare their root_keys and network_key", network)
		return
	}
	switch theirs.Step {
	case stepDigest:
		x.onDigest(a, theirs, &ours)
	case stepBuckets:
		x.onBuckets(a, theirs, &ours)
	case stepItems:
		x.onItems(a, theirs, &ours, gives, takes)
	case stepWants:
		if gives {
			x.onWants(a, theirs)
		}
	}
	if ours.Set != nil && theirs.Set != nil {
		x.compareObjects(x.setIn(a), theirs, &ours, gives, takes)
	}
	if ours.Step != "" {
		x.reply.Areas = append(x.reply.Areas, ours)
	}
}

func (x *exchange) onDigest(a change.Area, theirs, ours *section) {
	switch total, count := x.tx.Counts.Digest(a, 0); {
	case count == theirs.Count && total[0] == theirs.Sum:
	case count <= listWhole:
		x.list(a, ours, 0, bitmap{1})
	default:
		ours.Step, ours.Bits = stepBuckets, bitsFor(max(count, theirs.Count))
		sums, _ := x.tx.Counts.Digest(a, ours.Bits)
		for _, sum := range sums {
			ours.Data = binary.BigEndian.AppendUint32(ours.Data, uint32(sum))
		}
	}
}

func (x *exchange) onBuckets(a change.Area, theirs, ours *section) {
	if x.hasBacklog(x.tx) {
		x.reply.Verdict.putOff() // one has built up since the round opened, and would all be listed
		return
	}
	sums, count := x.tx.Counts.Digest(a, theirs.Bits)
	differing, room, found := newBitmap(theirs.Bits), x.itemRoom, false
	// Starting somewhere new each time gets round to every bucket.
	start := int(uint64(x.Now().UnixNano()) * 0x9e3779b97f4a7c15 >> 48)
	for i := range sums {
		bucket := (start + i) % len(sums)
		if uint32(sums[bucket]) == binary.BigEndian.Uint32(theirs.Data[sumSize*bucket:]) {
			continue
		}
		if room <= 0 {
			x.reply.Verdict.putOff()
			break
		}
		differing.set(bucket)
		room, found = room-count/len(sums)-1, true
	}
	if found {
		x.list(a, ours, theirs.Bits, differing)
	}
}

// held yields what the area holds under current keys in some of its buckets.
// This walks the area's index, but only once digests have differed.
func (x *exchange) held(a change.Area, bits int, buckets bitmap) iter.Seq2[item, *store.Version] {
	return func(yield func(item, *store.Version) bool) {
		for v := range x.tx.Index.Versions(a) {
			if slot := v.SlotHash(); buckets.has(slot.Bucket(bits)) && !x.tx.Keys.IsFormer(v) && !yield(item{slot, x.tx.Keys.IsReplicated(v), v.Rank()}, v) {
				return
			}
		}
	}
}

func (x *exchange) list(a change.Area, ours *section, bits int, buckets bitmap) {
	ours.Step, ours.Bits, ours.Buckets = stepItems, bits, buckets
	for item := range x.held(a, bits, buckets) {
		ours.Data = item.appendTo(ours.Data)
		x.itemRoom--
	}
}

func (x *exchange) onItems(a change.Area, theirs, ours *section, gives, takes bool) {
	lacking := make(map[store.SlotHash]item, len(theirs.Data)/itemSize)
	for their := range decodeItems(theirs.Data) {
		lacking[their.slot] = their
	}
	for our, v := range x.held(a, theirs.Bits, theirs.Buckets) {
		order := +1
		if their, ok := lacking[our.slot]; ok {
			order = our.rank.Compare(their.rank)
		}
		if order >= 0 {
			delete(lacking, our.slot)
		}
		if order > 0 && our.offered && gives {
			x.repair(a, our.slot, v)
		}
	}
	for their := range decodeItems(theirs.Data) {
		if _, lacks := lacking[their.slot]; lacks && their.offered && takes {
			ours.Step, ours.Data = stepWants, binary.BigEndian.AppendUint64(ours.Data, uint64(their.slot))
		}
	}
}

func (x *exchange) onWants(a change.Area, theirs *section) {
	wanted := map[store.SlotHash]bool{}
	for slot := range slices.Chunk(theirs.Data, slotSize) {
		wanted[store.SlotHash(binary.BigEndian.Uint64(slot))] = true
	}
	found := 0
	for our, v := range x.held(a, 0, bitmap{1}) {
		if wanted[our.slot] && our.offered {
			x.repair(a, our.slot, v)
			found++
		}
	}
	if found < len(wanted) {
		x.reply.Verdict.Unsure = true
	}
}

func (x *exchange) repair(a change.Area, slot store.SlotHash, v *store.Version) {
	if v.Seq > x.theirs.Echo.Packed {
		x.reply.Verdict.Unsure = true
		// To a store that is filling this is no news, but may be what it has lost.
		if _, mayBeOld := change.Follows(x.tx.Rules(), v.Name); (v.Seq <= x.owed || mayBeOld) && x.theirs.Standing != nil && x.theirs.Standing.Bootstrapping {
			x.reply.Verdict.putOff()
		}
		return
	}
	set := x.repairs[a]
	if set == nil {
		set = new(repairSet)
		x.repairs[a] = set
	}
	set.repairs = append(set.repairs, pack.RepairOf(x.tx, v))
	set.print += uint64(slot) * (2*v.Seq + 1)
}
