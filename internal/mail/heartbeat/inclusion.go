package heartbeat

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Two digests that differ do not show which side lacks something. A publisher
// therefore reports the Tail of its log, and each node works out from its own
// store whether it has all that the publisher has. It says so in Area.Includes,
// or in Area.HasTailOf if it can vouch only for the newest changes.

const (
	maxTail = 32  // changes in a Tail
	maxSums = 128 // in an Area's Includes, and in its HasTailOf
)

// Tail is the end of a publisher's log.
type Tail struct {
	Store string `json:"store"` // the generation, within which sequence numbers only grow
	Head  uint64 `json:"head"`
	// Changes has the newest entries, as far as they are in published areas.
	Changes []Change `json:"changes,omitempty"`
	// Since is a sequence number after which Changes leaves out nothing that was
	// entered on this node. What came by mail is for its own publisher to report.
	Since uint64 `json:"since"`
	// First is set in the moments after the node has published for the first time,
	// when no other can have caught up with it yet.
	First bool `json:"first,omitempty"`
}

// tailReader makes the Tail of this node's reports. It is safe for concurrent use.
type tailReader struct {
	mu            sync.Mutex
	scanned       uint64    // no entry up to here is looked at again
	entered       uint64    // no later entry, up to scanned, was entered on this node
	unpublishedAt time.Time // when the node was last found to have published nothing
}

// newTailReader takes all that a log holds already to have been entered on this node.
func newTailReader(head uint64) *tailReader { return &tailReader{scanned: head, entered: head} }

func (t *tailReader) read(tx *store.Tx, now time.Time, published []change.Area) *Tail {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(published) == 0 {
		t.unpublishedAt = now
		return nil
	}
	// An idle node is observed only once in Grace, so it may have published that much later.
	isFirst := now.Sub(t.unpublishedAt).Abs() < 2*Grace
	tail := &Tail{Store: tx.Generation().ID, Head: tx.Log.Head(), First: isFirst}
	seen := 0
	for e := range tx.Log.Newest() {
		if seen == maxTail {
			tail.Since = t.lastEntered(tx, e.Seq)
			break
		}
		seen++
		if slices.Contains(published, e.Name.Area()) && tx.Keys.Sendable(&e.Version) {
			tail.Changes = append(tail.Changes, changeOf(&e.Version))
		}
	}
	return tail
}

// lastEntered returns a sequence number after which every entry, up to a limit, came by mail.
// The caller holds t.mu.
func (t *tailReader) lastEntered(tx *store.Tx, limit uint64) uint64 {
	for e := range tx.Log.Newest() {
		if e.Seq <= t.scanned {
			break
		}
		if e.Seq <= limit && e.Change.Trail.From.IsZero() {
			t.entered = e.Seq
			break
		}
	}
	t.scanned = max(t.scanned, limit)
	return min(t.entered, limit)
}

func changeOf(v *store.Version) Change {
	rank := v.Rank()
	c := Change{Name: v.Name, Rank: rank[:]}
	if v.Form == change.Statement {
		c.Statement = slices.Clone(v.Key[:])
	}
	return c
}

// extent is how much of a publisher's area a node is known to have.
type extent int

const (
	notShown extent = iota
	hasTail         // the changes that the report names, and no fewer items
	hasAll
)

// checkpoint is how far this node has got with a publisher's area. It outlasts
// the evidence, which a change of keys takes out of the digests.
type checkpoint struct {
	// Sum is the latest digest that the node has all of. Store and Head are from its Tail.
	Sum   uint64 `json:"sum,string"`
	Store string `json:"store,omitempty"`
	Head  uint64 `json:"head,omitempty"`
	// TailOf is a later digest, of which the node has the tail.
	TailOf uint64 `json:"tail_of,omitempty,string"`
}

func checkpointOf(publisher *Report, a Area) checkpoint {
	if publisher.Tail == nil {
		return checkpoint{Sum: a.Sum}
	}
	return checkpoint{Sum: a.Sum, Store: publisher.Tail.Store, Head: publisher.Tail.Head}
}

// updateIncludes sets Includes and HasTailOf in each area of this node's report,
// whose digests are those of the log up to head. It also moves the checkpoints.
func (r *Registry) updateIncludes(tx *store.Tx, t *topology, head uint64) {
	own := t.own()
	// Other nodes will take what the report says to hold of its digests.
	isStoreAsReported := tx.Log.Head() == head
	all := map[pkt.Address]map[string]checkpoint{}
	for _, publisher := range t.reports[1:] {
		if !publisher.isPublisher() {
			continue
		}
		checkpoints := map[string]checkpoint{}
		all[publisher.address()] = checkpoints
		for i := range own.Areas {
			ours := &own.Areas[i]
			theirs := publisher.area(ours.Tag)
			if !theirs.Published {
				continue
			}
			last := r.state.Checkpoints[publisher.address()][ours.Tag]
			known := extentByDigests(t, theirs, last)
			if known < hasAll && isStoreAsReported {
				known = max(known, extentByContent(tx, *ours, publisher, last))
			}
			switch known {
			case hasAll:
				last = checkpointOf(publisher, theirs)
				if ours.Sum != theirs.Sum {
					ours.Includes = addSum(ours.Includes, theirs.Sum)
				}
			case hasTail:
				last.TailOf = theirs.Sum
				ours.HasTailOf = addSum(ours.HasTailOf, theirs.Sum)
			}
			checkpoints[ours.Tag] = last
		}
	}
	r.state.Checkpoints = all
}

// extentByDigests returns what this node has found earlier of a publisher's
// area, or another node with the same digest has.
func extentByDigests(t *topology, theirs Area, last checkpoint) extent {
	ours := t.own().area(theirs.Tag)
	if theirs.Sum == ours.Sum || theirs.Sum == last.Sum {
		return hasAll
	}
	known := notShown
	if theirs.Sum == last.TailOf {
		known = hasTail
	}
	for _, other := range t.reports[1:] {
		switch a := other.area(theirs.Tag); {
		case a.Sum != ours.Sum:
		case a.includes(theirs):
			return hasAll
		case a.seemsToInclude(theirs):
			known = hasTail
		}
	}
	return known
}

// extentByContent looks in the store for the changes that a publisher's report names.
func extentByContent(tx *store.Tx, ours Area, publisher *Report, last checkpoint) extent {
	theirs := publisher.area(ours.Tag)
	named := publisher.namedChanges(theirs)
	tail := publisher.Tail
	switch {
	case !holdsAll(tx, named):
		return notShown
	case len(named) >= theirs.Count:
		return hasAll
	case ours.Count < theirs.Count:
		return notShown
	case tail != nil && tail.Store == last.Store && tail.Since <= last.Head:
		return hasAll // it had the rest at the checkpoint
	}
	return hasTail
}

// namedChanges returns the changes of one of its areas that a publisher's report names.
func (r *Report) namedChanges(a Area) []Change {
	var named []Change
	if r.Tail != nil {
		for _, c := range r.Tail.Changes {
			if c.Name.Area().String() == a.Tag {
				named = append(named, c)
			}
		}
	}
	if last := a.lastChange(); len(named) == 0 && last != nil {
		named = append(named, *last)
	}
	return named
}

func holdsAll(tx *store.Tx, changes []Change) bool {
	return !slices.ContainsFunc(changes, func(c Change) bool { return !holds(tx, &c) })
}

// holds reports whether the store has a change, or one that has taken its place.
func holds(tx *store.Tx, c *Change) bool {
	var want store.Rank
	copy(want[:], c.Rank)
	if len(c.Statement) == len(change.KeyID{}) {
		v, found := tx.Index.Statement(c.Name, change.KeyID(c.Statement))
		return found && v.Rank().Compare(want) >= 0
	}
	for v := range tx.Index.Named(store.Names{Prefix: string(c.Name)}) {
		if v.Name != c.Name {
			break
		}
		if makesUpFor(tx, v, want) {
			return true
		}
	}
	return false
}

// makesUpFor reports whether a node with a version has no need of a record of
// the same name. One that has been withdrawn is not sent any more.
func makesUpFor(tx *store.Tx, v *store.Version, record store.Rank) bool {
	if v.Form != change.Statement {
		order := v.Rank().Compare(record)
		return order == 0 || (order > 0 && !tx.Keys.IsFormer(v))
	}
	coversItsKey := v.Key == change.KeyID{} || bytes.HasPrefix(v.Key[:], record.KeyPrefix())
	return coversItsKey && v.Hides(record.Serial())
}

// includes reports whether an area is known to have all that another has.
func (a Area) includes(other Area) bool {
	isEqual := a.Count == other.Count && a.Sum == other.Sum
	return isEqual || slices.Contains(a.Includes, other.Sum)
}

// seemsToInclude is like includes, but is content with the newest changes.
func (a Area) seemsToInclude(other Area) bool {
	return a.includes(other) || slices.Contains(a.HasTailOf, other.Sum)
}

func addSum(sums []uint64, sum uint64) []uint64 {
	if len(sums) == maxSums || slices.Contains(sums, sum) {
		return sums
	}
	return append(sums, sum)
}

// includesMore reports whether a node has found that it has more of some
// publisher's area since an earlier report. The opposite is no news, since it
// only means that the publisher has reported again.
func (r *Report) includesMore(earlier *Report) bool {
	for _, a := range r.Areas {
		before := earlier.area(a.Tag)
		if hasNewSum(a.Includes, before.Includes) || hasNewSum(a.HasTailOf, before.HasTailOf) {
			return true
		}
	}
	return false
}

func hasNewSum(now, before []uint64) bool {
	return slices.ContainsFunc(now, func(sum uint64) bool { return !slices.Contains(before, sum) })
}
