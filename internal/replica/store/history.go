package store

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// The origins of changes that came from neither a link nor a source directory.
const (
	// ByHand is the origin of a change that a command has entered.
	ByHand = "by hand"
	// OnSchedule is the origin of a timed record that was published when its time came.
	OnSchedule = "its time"
)

const (
	maxOrigins    = 10_000
	originsTable  = "origins" // sequence number → the origin of local changes from there on
	lastOriginKey = "origin"  // the last value in originsTable
)

// History tells what has changed, when, and where the change came from.
//
// The log already says when each version was stored and by which link it came.
// The History adds the entries that later ones have replaced, and the origins of
// the changes that were entered on this node. A new name from the same origin as
// the change before costs no extra write.
type History struct {
	tx       *Tx
	replaced replacedEntries

	origin     string // of the changes that this transaction enters
	firstLocal uint64 // the sequence number of the first of those, or zero
}

// Step is one change in the history. The store may hold it still, or have replaced it.
type Step struct {
	Seq       uint64
	Form      change.Form
	Name      change.Name
	Serial    change.Serial
	Withdrawn bool // as in Version
	Stored    time.Time
	// From is a link's address, a source directory, "by hand", "its time" or "this node".
	From string
	// Replaces is the serial that had the slot before, if that is remembered.
	Replaces change.Serial

	link pkt.Address
}

func stepOf(e *Entry) Step {
	return Step{
		Seq:       e.Seq,
		Form:      e.Form,
		Name:      e.Name,
		Serial:    e.Serial,
		Withdrawn: e.Withdrawn,
		Stored:    e.Stored,
		link:      e.Change.Trail.From,
	}
}

// hasHistory lists the forms that the history covers. A form that is renewed on
// a timer must stay out of it, or an idle store would grow.
func hasHistory(form change.Form) bool {
	switch form {
	case change.Record, change.Statement, change.Release, change.Timed:
		return true
	}
	return false
}

// SetOrigin names the origin of the changes that the transaction enters. The
// default is ByHand.
func (h *History) SetOrigin(origin string) { h.origin = origin }

// note must be called before e replaces the entry at oldSeq, which is zero if
// the slot was empty.
func (h *History) note(e *Entry, oldSeq uint64, reason putReason) {
	if !hasHistory(e.Form) {
		return
	}
	enteredHere := reason == newChange && e.Change.Trail.From.IsZero()
	if enteredHere && h.firstLocal == 0 {
		h.firstLocal = e.Seq
	}
	if oldSeq == 0 {
		return
	}
	old, _ := h.tx.Log.Entry(oldSeq)
	h.replaced.add(replacedEntry{
		Step:       stepOf(&old),
		successor:  e.Seq,
		replacedAt: e.Stored,
		reason:     reason,
	})
}

// flush writes what the transaction has added to the history.
func (h *History) flush() {
	if h.firstLocal != 0 {
		h.saveOrigin(cmp.Or(h.origin, ByHand))
	}
	h.replaced.flush()
}

func (h *History) saveOrigin(origin string) {
	if Load[string](h.tx, lastOriginKey) == origin {
		return
	}
	Save(h.tx, lastOriginKey, origin)
	origins := h.tx.Table(originsTable)
	origins.Put(seqKey(h.firstLocal), []byte(origin))
	if origins.Len() > maxOrigins {
		origins.DeleteFirst()
	}
}

// originOf returns the value of Step.From.
func (h *History) originOf(step *Step) string {
	const unknown = "this node"
	if !step.link.IsZero() {
		return step.link.String()
	}
	bucket := h.tx.Table(originsTable).bucket
	if bucket == nil {
		return unknown
	}
	// Find the last item at or before the step.
	cursor := bucket.Cursor()
	stepBack := cursor.Prev
	if later, _ := cursor.Seek(seqKey(step.Seq + 1)); later == nil {
		stepBack = cursor.Last
	}
	key, value := stepBack()
	if key == nil {
		return unknown
	}
	return string(unseal(value))
}

// ForgottenUntil returns the time up to which replaced entries have been
// discarded, or zero if none has.
func (h *History) ForgottenUntil() time.Time { return Load[time.Time](h.tx, forgottenKey) }

// Steps yields the changes to the selected names, newest first: all that are
// held, and the replaced ones that are remembered.
func (h *History) Steps(names Names) iter.Seq[Step] {
	return func(yield func(Step) bool) {
		replaced := h.replaced.named(names)
		bySuccessor := make(map[uint64]*replacedEntry, len(replaced))
		for i := range replaced {
			bySuccessor[replaced[i].successor] = &replaced[i]
		}
		for step := range h.mergeWithHeld(replaced, names) {
			if old := bySuccessor[step.Seq]; old != nil {
				if old.reason == loggedAgain {
					continue
				}
				step.Replaces = old.Serial
			}
			step.From = h.originOf(&step)
			if !yield(step) {
				return
			}
		}
	}
}

// mergeWithHeld yields the replaced entries and the held ones, newest first.
func (h *History) mergeWithHeld(replaced []replacedEntry, names Names) iter.Seq[Step] {
	return func(yield func(Step) bool) {
		rest := replaced
		for e := range h.held(names) {
			if !hasHistory(e.Form) {
				continue
			}
			for len(rest) > 0 && rest[0].Seq > e.Seq {
				if !yield(rest[0].Step) {
					return
				}
				rest = rest[1:]
			}
			if !yield(stepOf(e)) {
				return
			}
		}
		for i := range rest {
			if !yield(rest[i].Step) {
				return
			}
		}
	}
}

// held yields the log's entries for the selected names, newest first. It finds
// them through the index, which is a tenth the size of the log.
func (h *History) held(names Names) iter.Seq[*Entry] {
	if names.Prefix == "" && names.Matches == nil {
		return h.tx.Log.Newest()
	}
	return func(yield func(*Entry) bool) {
		var seqs []uint64
		for v := range h.tx.Index.Named(names) {
			seqs = append(seqs, v.Seq)
		}
		slices.Sort(seqs)
		for _, seq := range slices.Backward(seqs) {
			entry, ok := h.tx.Log.Entry(seq)
			if ok && !yield(&entry) {
				return
			}
		}
	}
}
