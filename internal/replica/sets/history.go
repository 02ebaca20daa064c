package sets

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

// History holds the releases that a node keeps of a set, and their objects. It
// takes them in, finds out when a release is whole, and collects old ones.
//
// Its exported methods are safe for concurrent use. Of the others, the slow
// ones say that they must be called with Set.work held.
type History struct {
	state     *state
	rule      *Rule
	seeder    *seeder
	objects   *objects.Store
	admission admission
	log       *slog.Logger
	now       func() time.Time

	// arrivals is held shared while a release or its objects are taken in, and
	// exclusively by a collection, which thus sees all of an arrival or none.
	arrivals sync.RWMutex
	// readFailed is set when an object of a whole release could not be read.
	readFailed atomic.Bool

	// These are guarded by state.mu.
	lastArrival time.Time // of objects from a link
	arrived     int       // how many times objects have come from a link
	upload      uploadState
	feed        feed
}

func openHistory(st *state, rule *Rule, log *slog.Logger) (*History, error) {
	h := &History{
		state:   st,
		rule:    rule,
		objects: objects.Open(filepath.Join(st.dir, "packs"), st.now),
		log:     log,
		now:     st.now,
		feed:    newFeed(),
	}
	for _, root := range st.Releases.roots() {
		if err := h.objects.Pin(root); err != nil {
			return nil, err
		}
	}
	return h, h.surveyIfListIsStale()
}

// arrival says how much of a release has arrived.
type arrival int

const (
	textOnly arrival = iota
	someObjects
	allObjects
)

// Add takes in a release that Rules.Admit has passed. Its objects may follow.
func (h *History) Add(r *release.Signed, trail route.Trail) error {
	h.arrivals.RLock()
	defer h.arrivals.RUnlock()
	_, err := h.record(r, trail, textOnly)
	return err
}

// Receive takes in objects for a release that Rules.Admit has passed. When it
// returns nil they are on disk, or the release is obsolete or declined. After
// objects.ErrMalformed the well-formed blocks are on disk. After any other
// error the caller must keep the blocks and try again.
func (h *History) Receive(r *release.Signed, trail route.Trail, blocks []objects.Block) error {
	err := h.receive(r, trail, blocks)
	if diskspace.IsFull(err) {
		// The disk had less room than it reported, as under a quota. Free more for the
		// next attempt.
		return errors.Join(err, h.admission.reclaimer.makeMoreRoom(h.state.dir))
	}
	return err
}

func (h *History) receive(r *release.Signed, trail route.Trail, blocks []objects.Block) error {
	h.arrivals.RLock()
	useful, err := h.record(r, trail, someObjects)
	h.arrivals.RUnlock()
	if err != nil || !useful {
		return err
	}
	size := sizeOf(blocks)
	if admitted, err := h.admission.admitBatch(r.ID, size); err != nil || !admitted {
		return err
	}
	if err := h.store(r, trail, blocks); err != nil {
		return err
	}
	if err := h.admission.checkRest(r.ID, size); err != nil {
		return err
	}
	_ = h.admission.reclaimer.keepMargin() // Maintain tries again, and reports a failure.
	return nil
}

// store adds a batch to the objects. It records the release once more, since a
// collection may have run while room was made.
func (h *History) store(r *release.Signed, trail route.Trail, blocks []objects.Block) error {
	h.arrivals.RLock()
	defer h.arrivals.RUnlock()
	useful, err := h.record(r, trail, someObjects)
	if err != nil || !useful {
		return err
	}
	err = h.objects.Add(blocks, roomFor(r.Root))
	h.noteArrival(trail.From, r.ID, blocks)
	h.state.notify()
	if errors.Is(err, objects.ErrFull) {
		return fmt.Errorf("set %s: %w; toss the bundles that came before this one", r.Set, err)
	}
	return err
}

// record puts a release in the state file, unless it is older than the current
// one. It reports whether the release is of any use. The caller holds arrivals.
func (h *History) record(r *release.Signed, trail route.Trail, arrived arrival) (useful bool, err error) {
	h.state.mu.Lock()
	current := h.state.Releases.current(h.now())
	if current != nil && current.trusted && r.ID.Compare(current.ID) < 0 {
		h.state.mu.Unlock()
		return false, nil
	}
	changed := h.updateList(r, trail, arrived)
	known := h.state.Releases.find(r.ID)
	isDeclined := known != nil && known.isDeclined()
	isSaved := known != nil && known.isSaved && arrived != allObjects
	h.state.mu.Unlock()

	if changed {
		defer h.state.notify()
	}
	// Pin even if nothing changed, since the last attempt may have failed at this point.
	var pinErr error
	if !r.Withdraws() && !isDeclined {
		pinErr = h.objects.Pin(r.Root)
	}
	if isSaved {
		// HasObjects can wait for the next flush. After a crash, the next batch or survey
		// sets it again.
		return true, pinErr
	}
	return true, errors.Join(pinErr, h.save(known))
}

// save writes the state file, and notes that it has a release, unless that is nil.
func (h *History) save(r *knownRelease) error {
	err := h.state.flush()
	if err == nil && r != nil {
		h.state.mu.Lock()
		defer h.state.mu.Unlock()
		r.isSaved = true
	}
	return err
}

// updateList adds a release to the list, or notes that more of it has arrived.
// It reports whether that changed anything. The caller holds state.mu.
func (h *History) updateList(r *release.Signed, trail route.Trail, arrived arrival) bool {
	hasObjects := arrived >= someObjects
	isWhole := arrived == allObjects

	known := h.state.Releases.find(r.ID)
	switch {
	case known == nil:
		h.state.Releases = h.state.Releases.with(&knownRelease{
			Signed:     r,
			SavedText:  string(r.Text),
			Noted:      h.now(),
			Trail:      trail,
			HasObjects: hasObjects,
			Whole:      isWhole || r.Withdraws(),
			trusted:    h.rule.Trusts(r.Signer),
		})
	case isWhole && !known.Whole:
		known.HasObjects = true
		known.Whole = true
		known.Needs = 0
	case hasObjects && !known.HasObjects:
		known.HasObjects = true
	default:
		return false
	}
	h.state.dirty = true
	return true
}

func (h *History) noteArrival(from pkt.Address, id release.ID, blocks []objects.Block) {
	hasObjects := slices.ContainsFunc(blocks, func(b objects.Block) bool { return len(b) > 0 })
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	if hasObjects {
		h.noteBatch(from, id)
	}
	h.lastArrival = h.now()
	h.arrived++
	for _, r := range h.state.Releases {
		r.survey.stale = true
	}
}

// IsQuietFor reports whether neither a release nor objects have arrived for at
// least the duration d.
func (h *History) IsQuietFor(d time.Duration) bool {
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	if h.now().Sub(h.lastArrival) < d {
		return false
	}
	latest := h.state.Releases.latest()
	return latest == nil || h.now().Sub(latest.Noted).Abs() >= d
}

// roomFor returns how many bytes of objects may arrive before the pages that refer to
// them. It allows for two trees of this size, arriving in any order. There is an upper
// limit, because such objects cannot be verified yet.
func roomFor(root tree.Ref) int64 {
	const (
		least = 16 << 20
		most  = 1 << 30
	)
	return min(least+2*weightOf(root), most)
}

// weightOf estimates what a tree costs in the object store.
func weightOf(root tree.Ref) int64 {
	return root.Bytes + objects.Overhead*int64(root.Files+root.Dirs)
}

// survey is the result of the last walk through a release's tree.
type survey struct {
	done  bool
	stale bool // objects have arrived since
	// lastMissing is the last page that the walk did not find, or else the last chunk.
	// Another walk tells little before it arrives, so a long transfer needs few walks.
	lastMissing tree.ID
	lacksPages  bool
}

// hasAllPages reports whether all the tree's pages are here. Chunks may still be missing.
func (s survey) hasAllPages() bool { return s.done && !s.lacksPages }

// survey walks a release's tree, and records whether the release is whole. It
// calls missing, unless that is nil, for each object that it does not find.
func (h *History) survey(r *knownRelease, missing func(tree.Ref)) error {
	result := survey{done: true}
	heldBytes := r.Root.Bytes
	var malformed error
	if !r.Withdraws() {
		err := h.objects.Survey(r.Root, func(ref tree.Ref) {
			heldBytes -= ref.Bytes
			if !ref.IsChunk() {
				result.lacksPages = true
			}
			if !ref.IsChunk() || !result.lacksPages {
				result.lastMissing = ref.ID
			}
			if missing != nil {
				missing(ref)
			}
		})
		if errors.Is(err, tree.ErrMalformed) {
			malformed = err
			result.lacksPages = true
		} else if err != nil {
			return h.noteReadError(err)
		}
	}
	isWhole := malformed == nil && result.lastMissing == tree.ID{}

	h.state.mu.Lock()
	wasWhole := r.Whole
	gainedAllPages := result.hasAllPages() && !r.survey.hasAllPages()
	r.survey = result
	if r.HeldBytes != heldBytes {
		r.HeldBytes = heldBytes
		h.state.dirty = true
	}
	h.state.mu.Unlock()

	becameForwardable := !isWhole && gainedAllPages
	if malformed != nil {
		h.log.Warn("cannot use a release", "serial", r.Serial, "reason", malformed)
	} else if isWhole == wasWhole && !becameForwardable {
		return nil
	}
	h.state.update(func() {
		r.Whole = isWhole
		r.HasObjects = true
		if malformed != nil {
			r.Fault = malformed.Error()
		}
	})
	return nil
}

// surveyUnfinished finds out whether unfinished releases have become whole. The
// caller holds Set.work.
func (h *History) surveyUnfinished() error {
	for _, r := range h.state.unfinished() {
		last := read(h.state, func() survey { return r.survey })
		if last.done {
			stillMissing, err := h.objects.Missing(last.lastMissing)
			if err != nil {
				return err
			}
			if stillMissing[0] {
				continue
			}
		}
		if err := h.survey(r, nil); err != nil {
			return err
		}
	}
	return nil
}

// surveyWhole finds the whole releases that have lost objects. The caller holds
// Set.work.
func (h *History) surveyWhole() error {
	releases := read(h.state, func() releaseList { return h.state.Releases })
	for _, r := range releases {
		isWhole := func() bool { return r.Whole }
		if !read(h.state, isWhole) {
			continue
		}
		if err := h.survey(r, nil); err != nil {
			return err
		}
		if !read(h.state, isWhole) {
			h.log.Warn("stored objects are damaged or gone, and will be fetched again", "serial", r.Serial)
		}
	}
	return nil
}

// measureProgress updates the byte count that status shows for the latest
// unfinished release. The caller holds Set.work.
func (h *History) measureProgress() error {
	h.state.mu.Lock()
	unfinished := h.state.Releases.unfinished(h.now())
	stale := unfinished.first(func(r *knownRelease) bool { return r.survey.stale })
	h.state.mu.Unlock()
	if stale == nil {
		return nil
	}
	return h.survey(stale, nil)
}

// isLostObject reports whether an error means that an object is gone or damaged.
func isLostObject(err error) bool {
	return errors.Is(err, tree.ErrMissing) || errors.Is(err, objects.ErrDamaged)
}

// noteReadError returns an error from reading a whole release, unchanged. If an
// object was lost, the next Advance will recover from that.
func (h *History) noteReadError(err error) error {
	if isLostObject(err) {
		h.readFailed.Store(true)
		h.state.notify()
	}
	return err
}

// isDamaged reports whether recoverFromDamage has work to do.
func (h *History) isDamaged() bool { return h.readFailed.Load() || h.objects.Damaged() }

// recoverFromDamage drops damaged objects, and finds the releases that are no
// longer whole. Reconciliation then fetches what they lack. The caller holds
// Set.work.
func (h *History) recoverFromDamage() error {
	readFailed := h.readFailed.Swap(false)
	if !readFailed && !h.objects.Damaged() {
		return nil
	}
	err := h.collect()
	if err == nil {
		err = h.surveyWhole()
	}
	if err != nil {
		h.readFailed.Store(true)
	}
	return err
}
