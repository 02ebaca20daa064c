package reconcile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const (
	// maxUnbucketed is the size up to which an area is listed without buckets.
	maxUnbucketed = 64
	// maxItems keeps a message under wire.MaxBodySize. What is left over
	// waits for the next round.
	maxItems = 100_000
)

// wholeArea selects the single bucket of an area that is divided by zero bits.
var wholeArea = bitmap{1}

// exchange works out the reply to one message, from a snapshot of the store.
// In its methods, theirs is the peer's section for an area and ours is the reply to it.
type exchange struct {
	*peer
	tx                 *store.Tx
	theirs             *message
	headAtFirstContact uint64 // as in savedState

	reply    message
	repairs  map[change.Area]*repairSet
	probes   setProbes
	itemRoom int // how many more items the reply can list
}

// direction says which way the changes of an area can flow between the two sides.
type direction struct {
	sends    bool // from this node to the peer
	receives bool // from the peer to this node
}

// compareAll compares each area of a message with the store.
func (p *peer) compareAll(tx *store.Tx, theirs *message) *exchange {
	x := &exchange{
		peer:               p,
		tx:                 tx,
		theirs:             theirs,
		headAtFirstContact: tx.Log.Head(),
		reply:              message{Echo: theirs.Mark, Verdict: theirs.Verdict},
		repairs:            map[change.Area]*repairSet{},
		itemRoom:           maxItems,
	}
	state := p.load(tx)
	x.probes = setProbes{bySet: map[release.Name]setProbe{}, refills: state.SetRefills}
	maps.Copy(x.probes.bySet, state.SetProbes)
	if state.StoreID == theirs.Mark.StoreID {
		x.headAtFirstContact = state.HeadAtFirstContact
	}
	generation := tx.Generation()
	meantForOtherStore := theirs.Mark.StoreID != "" && theirs.Echo.StoreID != generation.ID
	x.reply.Outdated = theirs.Outdated || (generation.Bootstrapping && meantForOtherStore)
	if theirs.Opening && p.isBusy(tx) {
		x.reply.Verdict.postpone()
		return x
	}
	listed := map[change.Area]bool{}
	for i := range theirs.Areas {
		a, err := change.ParseArea(theirs.Areas[i].Area)
		if err != nil {
			continue // a later version may have areas that this one does not know
		}
		listed[a] = true
		x.compare(a, &theirs.Areas[i])
	}
	if theirs.Opening {
		x.reply.Areas = append(x.reply.Areas, p.digests(tx, listed)...)
	}
	return x
}

// digests returns the first step for each area that holds something, crosses
// the link, and is not yet listed.
func (r *Reconciler) digests(tx *store.Tx, listed map[change.Area]bool) []section {
	var sections []section
	for _, a := range tx.Index.Areas() {
		s := r.section(tx, a, stepDigest)
		crosses := s.Sends || s.Accepts
		if listed[a] || !crosses {
			continue
		}
		sums, count := tx.Counts.Digest(a, 0)
		s.Count = count
		s.Sum = sums[0]
		sections = append(sections, s)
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

// compare takes the next step for one area.
func (x *exchange) compare(a change.Area, theirs *section) {
	ours := x.section(x.tx, a, "")
	flow := direction{
		sends:    ours.Sends && theirs.Accepts,
		receives: ours.Accepts && theirs.Sends,
	}
	if !flow.sends && !flow.receives {
		return
	}
	if ours.Key != nil && theirs.Key != nil && !bytes.Equal(ours.Key, theirs.Key) {
		network, _ := a.Parts()
		x.reply.Verdict.Conflict = fmt.Sprintf("the two nodes have different keys for network %q; "+
			"compare their root_keys and network_key", network)
		return
	}
	switch theirs.Step {
	case stepDigest:
		x.onDigest(a, theirs, &ours)
	case stepBuckets:
		x.onBuckets(a, theirs, &ours)
	case stepItems:
		x.onItems(a, theirs, &ours, flow)
	case stepWants:
		if flow.sends {
			x.onWants(a, theirs)
		}
	}
	if ours.Set != nil && theirs.Set != nil {
		x.compareObjects(x.setIn(a), theirs, &ours, flow)
	}
	if ours.Step != "" {
		x.reply.Areas = append(x.reply.Areas, ours)
	}
}

// onDigest replies to a digest that differs with bucket sums or, for a small
// area, with the items themselves.
func (x *exchange) onDigest(a change.Area, theirs, ours *section) {
	total, count := x.tx.Counts.Digest(a, 0)
	if count == theirs.Count && total[0] == theirs.Sum {
		return
	}
	if count <= maxUnbucketed {
		x.list(a, ours, 0, wholeArea)
		return
	}
	ours.Step = stepBuckets
	ours.Bits = bitsFor(max(count, theirs.Count))
	sums, _ := x.tx.Counts.Digest(a, ours.Bits)
	for _, sum := range sums {
		ours.Data = binary.BigEndian.AppendUint32(ours.Data, uint32(sum))
	}
}

// onBuckets replies with the items of the buckets whose sums differ.
func (x *exchange) onBuckets(a change.Area, theirs, ours *section) {
	if x.hasBacklog(x.tx) {
		// A backlog has built up since the round opened, and all of it would be listed.
		x.reply.Verdict.postpone()
		return
	}
	sums, count := x.tx.Counts.Digest(a, theirs.Bits)
	itemsPerBucket := count/len(sums) + 1
	differing := newBitmap(theirs.Bits)
	room := x.itemRoom
	found := false
	// Not every bucket may fit, so each round starts at a different one. The
	// start is a hash of the clock, which keeps simulations repeatable.
	const fibonacciHash = 0x9e3779b97f4a7c15
	start := int(uint64(x.Now().UnixNano()) * fibonacciHash >> 48)
	for i := range sums {
		bucket := (start + i) % len(sums)
		if uint32(sums[bucket]) == binary.BigEndian.Uint32(theirs.Data[sumSize*bucket:]) {
			continue
		}
		if room <= 0 {
			x.reply.Verdict.postpone()
			break
		}
		differing.set(bucket)
		room -= itemsPerBucket
		found = true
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
			slot := v.SlotHash()
			if !buckets.has(slot.Bucket(bits)) || x.tx.Keys.IsFormer(v) {
				continue
			}
			if !yield(item{slot: slot, offered: x.tx.Keys.IsReplicated(v), rank: v.Rank()}, v) {
				return
			}
		}
	}
}

// list makes our section a list of the items in some buckets.
func (x *exchange) list(a change.Area, ours *section, bits int, buckets bitmap) {
	ours.Step = stepItems
	ours.Bits = bits
	ours.Buckets = buckets
	for item := range x.held(a, bits, buckets) {
		ours.Data = item.appendTo(ours.Data)
		x.itemRoom--
	}
}

// onItems notes a repair for each item that is newer here, and requests each
// that is newer there.
func (x *exchange) onItems(a change.Area, theirs, ours *section, flow direction) {
	lacking := make(map[store.SlotHash]item, len(theirs.Data)/itemSize)
	for their := range decodeItems(theirs.Data) {
		lacking[their.slot] = their
	}
	for our, v := range x.held(a, theirs.Bits, theirs.Buckets) {
		order := +1 // ours is the newer if the peer has none
		if their, ok := lacking[our.slot]; ok {
			order = our.rank.Compare(their.rank)
		}
		if order >= 0 {
			delete(lacking, our.slot)
		}
		if order > 0 && our.offered && flow.sends {
			x.noteRepair(a, our.slot, v)
		}
	}
	for their := range decodeItems(theirs.Data) {
		_, lacks := lacking[their.slot]
		if lacks && their.offered && flow.receives {
			ours.Step = stepWants
			ours.Data = binary.BigEndian.AppendUint64(ours.Data, uint64(their.slot))
		}
	}
}

// onWants notes a repair for each item that the peer requests.
func (x *exchange) onWants(a change.Area, theirs *section) {
	wanted := map[store.SlotHash]bool{}
	for slot := range slices.Chunk(theirs.Data, slotSize) {
		wanted[store.SlotHash(binary.BigEndian.Uint64(slot))] = true
	}
	found := 0
	for our, v := range x.held(a, 0, wholeArea) {
		if wanted[our.slot] && our.offered {
			x.noteRepair(a, our.slot, v)
			found++
		}
	}
	if found < len(wanted) {
		x.reply.Verdict.Unsure = true
	}
}

// noteRepair notes that the peer lacks a version, unless that is still in transit.
func (x *exchange) noteRepair(a change.Area, slot store.SlotHash, v *store.Version) {
	if reason := x.tooOldFor(a, x.theirs.Advertisement); reason != "" {
		x.reply.Verdict.Conflict = reason
		return
	}
	if v.Seq > x.theirs.Echo.Packed {
		x.reply.Verdict.Unsure = true
		// A peer that is bootstrapping must not take this round for a match if the
		// version may be one that it had and lost.
		mayBeOld := v.Seq <= x.headAtFirstContact || v.LoggedAgain
		if mayBeOld && x.theirs.isBootstrapping() {
			x.reply.Verdict.postpone()
		}
		return
	}
	set := x.repairs[a]
	if set == nil {
		set = new(repairSet)
		x.repairs[a] = set
	}
	set.repairs = append(set.repairs, pack.RepairOf(x.tx, v))
	// A sum does not depend on the order in which the repairs are found.
	set.fingerprint += uint64(slot) * (2*v.Seq + 1)
}
