package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Version describes a change without its bytes. The store holds one in each
// slot: a name has one slot for its record, and one for the statement under
// each key.
type Version struct {
	Seq    uint64 // its place in the log
	Form   change.Form
	Name   change.Name
	Key    change.KeyID // that verified the record, or that the statement covers
	Serial change.Serial
	// Withdrawn marks a record that a statement hides, and a statement that
	// withdraws.
	Withdrawn bool
	// LoggedAgain marks a served record that has only moved to the end of the log,
	// so that its Seq says nothing about its age. The log sets it.
	LoggedAgain bool

	// Of a record:
	Digest  [32]byte
	Expires time.Time
	Edition Edition

	// Of a statement:
	Counter uint64
}

// Edition is a version number that relates a change to its prerequisite. For
// status and update records it is the version of the player.
type Edition [4]uint16

// Compare returns -1, 0 or +1 as e is earlier than, the same as or later than other.
func (e Edition) Compare(other Edition) int { return slices.Compare(e[:], other[:]) }

// Compare orders two versions for one slot, both under current keys. It uses
// no clock and no local state, so every node decides alike.
func (v *Version) Compare(other *Version) int {
	a, b := v.Rank(), other.Rank()
	return cmp.Or(v.Serial.Compare(other.Serial), bytes.Compare(v.Digest[:], other.Digest[:]), a.Compare(b))
}

// Hides reports whether the statement v keeps a record with that serial from
// being served. A restoration hides what is older than the record restored.
func (v *Version) Hides(serial change.Serial) bool {
	order := serial.Compare(v.Serial)
	if order == 0 {
		return v.Withdrawn
	}
	return order < 0
}

// Rank is a version cut down to what a neighbour needs to order it.
type Rank [len(change.Serial{}) + 12]byte

// Compare orders ranks as Version.Compare orders versions.
func (r Rank) Compare(other Rank) int { return bytes.Compare(r[:], other[:]) }

// Serial returns the serial of the version that has the rank.
func (r Rank) Serial() change.Serial { return change.Serial(r[:]) }

// KeyPrefix returns the start of the key ID in the rank of a record.
func (r Rank) KeyPrefix() []byte { return r[len(change.Serial{})+8:] }

// Rank returns the serial, followed for a record by the start of its digest and
// key, and for a statement by its counter and whether it withdraws.
func (v *Version) Rank() (rank Rank) {
	copy(rank[:], v.Serial[:])
	tail := rank[len(v.Serial):]
	if v.Form != change.Statement {
		copy(tail, v.Digest[:8])
		copy(tail[8:], v.Key[:])
		return rank
	}
	binary.BigEndian.PutUint64(tail, v.Counter)
	tail[8] = flag(v.Withdrawn)
	return rank
}

// slot returns the version's key in the index.
func (v *Version) slot() []byte {
	if v.Form != change.Statement {
		return []byte(v.Name)
	}
	return statementSlot(v.Name, v.Key)
}

func statementSlot(name change.Name, key change.KeyID) []byte {
	slot := append([]byte(name), 0)
	return append(slot, key[:]...)
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// The values of the byte that follows the form. A reader that knows only the
// first two takes the third for the first, which is right.
const (
	statePlain       = 0
	stateWithdrawn   = 1
	stateLoggedAgain = 2
)

func (v *Version) state() byte {
	switch {
	case v.Withdrawn:
		return stateWithdrawn
	case v.LoggedAgain:
		return stateLoggedAgain
	}
	return statePlain
}

// appendTo writes all but the name, which the index has in its key.
func (v *Version) appendTo(b []byte) []byte {
	b = append(b, byte(v.Form), v.state())
	b = binary.AppendUvarint(b, v.Seq)
	b = append(b, v.Key[:]...)
	b = append(b, v.Serial[:]...)
	if v.Form == change.Statement {
		return binary.AppendUvarint(b, v.Counter)
	}
	b = append(b, v.Digest[:]...)
	b = binary.AppendUvarint(b, dayNumber(v.Expires))
	for _, part := range v.Edition {
		b = binary.AppendUvarint(b, uint64(part))
	}
	return b
}

func (d *decoder) version(name change.Name) Version {
	v := Version{Name: name}
	v.Form = change.Form(d.byte())
	state := d.byte()
	v.Withdrawn = state == stateWithdrawn
	v.LoggedAgain = state == stateLoggedAgain
	v.Seq = d.number()
	copy(v.Key[:], d.take(len(v.Key)))
	copy(v.Serial[:], d.take(len(v.Serial)))
	if v.Form == change.Statement {
		v.Counter = d.number()
		return v
	}
	copy(v.Digest[:], d.take(len(v.Digest)))
	v.Expires = dayOf(d.number())
	for i := range v.Edition {
		v.Edition[i] = uint16(d.number())
	}
	return v
}

// Days are counted from before the year 0000, the earliest that a record can name.
const (
	secondsPerDay  = 86400
	daysBeforeUnix = 720000
)

func dayNumber(t time.Time) uint64 {
	return uint64((t.Unix() + daysBeforeUnix*secondsPerDay) / secondsPerDay)
}

func dayOf(number uint64) time.Time {
	return time.Unix((int64(number)-daysBeforeUnix)*secondsPerDay, 0).UTC()
}
