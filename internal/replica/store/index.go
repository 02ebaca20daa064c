package store

import (
	"bytes"
	"iter"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Index finds the version that is held under a name without reading the log.
type Index struct {
	tx    *Tx
	slots *bolt.Bucket
}

// Record returns the version of the record held under name, withdrawn or not.
func (x *Index) Record(name change.Name) (Version, bool) { return x.lookUp(name, []byte(name)) }

// Served returns the version of the record under name, unless it is withdrawn.
func (x *Index) Served(name change.Name) (Version, bool) {
	v, ok := x.Record(name)
	return v, ok && !v.Withdrawn
}

// Statement returns the highest-ranking statement about name under a key.
func (x *Index) Statement(name change.Name, key change.KeyID) (Version, bool) {
	return x.lookUp(name, statementSlot(name, key))
}

func (x *Index) lookUp(name change.Name, slot []byte) (Version, bool) {
	value := x.slots.Get(slot)
	if value == nil {
		return Version{}, false
	}
	d := decoder(unseal(value))
	return d.version(name), true
}

func (x *Index) put(slot []byte, v *Version) {
	value := v.appendTo(make([]byte, 0, 96))
	x.tx.wrote(x.slots.Put(slot, seal(value)))
}

func (x *Index) delete(slot []byte) { x.tx.wrote(x.slots.Delete(slot)) }

// Areas returns the areas that hold a record or a statement.
func (x *Index) Areas() []change.Area {
	var areas []change.Area
	cursor := x.slots.Cursor()
	slot, _ := cursor.First()
	for slot != nil {
		a := change.Name(slot).Area()
		areas = append(areas, a)
		slot, _ = cursor.Seek([]byte(a + "\xff")) // Skip the rest of the area.
	}
	return areas
}

// Areas is Index.Areas in a transaction of its own.
func (s *Store) Areas() ([]change.Area, error) {
	return Read(s, func(tx *Tx) []change.Area { return tx.Index.Areas() })
}

// Versions yields what is held in an area, in the order of names.
func (x *Index) Versions(a change.Area) iter.Seq[*Version] {
	return x.scan([]byte(a), []byte(a))
}

// VersionsAfter yields what is held under every name greater than name.
func (x *Index) VersionsAfter(name change.Name) iter.Seq[*Version] {
	// The slots of the name's own statements continue with a zero byte.
	return x.scan(append([]byte(name), 1), nil)
}

// Names selects names by a prefix and a predicate. The zero value selects all.
type Names struct {
	Prefix  string
	Matches func(change.Name) bool
}

// Has reports whether the name is selected.
func (n Names) Has(name change.Name) bool {
	if !strings.HasPrefix(string(name), n.Prefix) {
		return false
	}
	return n.Matches == nil || n.Matches(name)
}

// Named yields what is held under the selected names, in their order.
func (x *Index) Named(names Names) iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		prefix := []byte(names.Prefix)
		for v := range x.scan(prefix, prefix) {
			if names.Has(v.Name) && !yield(v) {
				return
			}
		}
	}
}

// scan yields the versions from a slot onward, for as long as their slots have
// the prefix. The Version is reused from one iteration to the next.
func (x *Index) scan(from, prefix []byte) iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		cursor := x.slots.Cursor()
		var v Version
		for slot, value := cursor.Seek(from); slot != nil && bytes.HasPrefix(slot, prefix); slot, value = cursor.Next() {
			name, _, _ := bytes.Cut(slot, []byte{0})
			d := decoder(unseal(value))
			v = d.version(change.Name(name))
			if !yield(&v) {
				return
			}
		}
	}
}
