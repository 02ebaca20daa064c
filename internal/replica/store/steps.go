package store

import (
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Step is one change in the history of the store, held or since replaced.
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
	return Step{Seq: e.Seq, Form: e.Form, Name: e.Name, Serial: e.Serial, Withdrawn: e.Withdrawn, Stored: e.Stored, link: e.Change.Trail.From}
}

// Names chooses among names. The zero value chooses all.
type Names struct {
	Prefix string
	Takes  func(change.Name) bool
}

// Has reports whether the name is chosen.
func (n Names) Has(name change.Name) bool {
	return strings.HasPrefix(string(name), n.Prefix) && (n.Takes == nil || n.Takes(name))
}

// Named yields what is held under those names, in their order.
func (tx *Tx) Named(names Names) iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		for v := range tx.versions([]byte(names.Prefix), []byte(names.Prefix)) {
			if names.Has(v.Name) && !yield(v) {
				return
			}
		}
	}
}

// History yields the changes to those names, newest first: all that are held,
// and the replaced ones that are remembered.
func (tx *Tx) History(names Names) iter.Seq[Step] {
	return func(yield func(Step) bool) {
		replaced := tx.replaced(names)
		before := make(map[uint64]*pastEntry, len(replaced))
		for i := range replaced {
			before[replaced[i].successor] = &replaced[i]
		}
		tell := func(step Step) (more bool) {
			if old := before[step.Seq]; old != nil && old.repeated {
				return true
			} else if old != nil {
				step.Replaces = old.Serial
			}
			if step.From = step.link.String(); step.link.IsZero() {
				step.From = tx.origin(step.Seq)
			}
			return yield(step)
		}
		tellDownTo := func(seq uint64) (more bool) {
			for ; len(replaced) > 0 && replaced[0].Seq > seq; replaced = replaced[1:] {
				if !tell(replaced[0].Step) {
					return false
				}
			}
			return true
		}
		for e := range tx.newestNamed(names) {
			if isNews(e.Form) && (!tellDownTo(e.Seq) || !tell(stepOf(e))) {
				return
			}
		}
		tellDownTo(0)
	}
}

// replaced returns what is remembered of those names, newest first.
func (tx *Tx) replaced(names Names) (entries []pastEntry) {
	add := func(row []byte) {
		entries = append(entries, slices.DeleteFunc(decodeRow(row), func(p pastEntry) bool { return !names.Has(p.Name) })...)
	}
	for _, row := range tx.Table(replacedPool).All() {
		add(row)
	}
	add(tx.lastRow())
	slices.SortFunc(entries, func(a, b pastEntry) int { return cmp.Compare(b.Seq, a.Seq) })
	return entries
}

// newestNamed goes by the index, which is a tenth the size of the log.
func (tx *Tx) newestNamed(names Names) iter.Seq[*Entry] {
	if names.Prefix == "" && names.Takes == nil {
		return tx.Newest()
	}
	return func(yield func(*Entry) bool) {
		var seqs []uint64
		for v := range tx.Named(names) {
			seqs = append(seqs, v.Seq)
		}
		slices.Sort(seqs)
		for _, seq := range slices.Backward(seqs) {
			if entry, ok := tx.Entry(seq); ok && !yield(&entry) {
				return
			}
		}
	}
}
