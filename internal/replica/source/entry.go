package source

import (
	"encoding/binary"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// entry is what the file index holds for one file: its stamp, and the record
// that it last gave the store. The name is empty if it never gave one.
type entry struct {
	stamp  fileio.Stamp // for a deleted file, only Changed is set: when it was found gone
	serial change.Serial
	key    change.KeyID
	name   change.Name
}

// An entry is stored as the stamp's three big-endian numbers, the serial, the
// key and then the name.
const (
	serialOffset = 3 * 8
	keyOffset    = serialOffset + len(change.Serial{})
	nameOffset   = keyOffset + len(change.KeyID{})
)

func (e *entry) encode() []byte {
	b := make([]byte, 0, nameOffset+len(e.name))
	b = binary.BigEndian.AppendUint64(b, e.stamp.Inode)
	b = binary.BigEndian.AppendUint64(b, uint64(e.stamp.Size))
	b = binary.BigEndian.AppendUint64(b, uint64(e.stamp.Changed))
	b = append(b, e.serial[:]...)
	b = append(b, e.key[:]...)
	return append(b, e.name...)
}

// decodeEntry returns the zero entry for a value that is absent or too short.
func decodeEntry(b []byte) entry {
	if len(b) < nameOffset {
		return entry{}
	}
	return entry{
		stamp:  decodeStamp(b),
		serial: change.Serial(b[serialOffset:]),
		key:    change.KeyID(b[keyOffset:]),
		name:   change.Name(b[nameOffset:]),
	}
}

func decodeStamp(b []byte) fileio.Stamp {
	return fileio.Stamp{
		Inode:   binary.BigEndian.Uint64(b),
		Size:    int64(binary.BigEndian.Uint64(b[8:])),
		Changed: int64(binary.BigEndian.Uint64(b[16:])),
	}
}

// isOf reports whether the entry is for exactly that version of its record.
func (e *entry) isOf(v *store.Version) bool { return e.serial == v.Serial && e.key == v.Key }

// deletion is a file that is gone.
type deletion struct {
	entry
	file string
}

func (d *deletion) age(now time.Time) time.Duration {
	return now.Sub(time.Unix(0, d.stamp.Changed))
}
