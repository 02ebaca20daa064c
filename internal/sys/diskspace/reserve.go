package diskspace

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// Reserve is the path of a file that only takes up room. It is deleted when
// something else has filled the disk, since freeing space needs a few writes too.
type Reserve string

const maxReserve = 2 << 20

// Adjust deletes the reserve if the disk is all but full, and writes it once
// there is room to spare. Its directory must exist.
func (r Reserve) Adjust() error {
	space := Of(filepath.Dir(string(r)))
	size := min(space.Total/32, maxReserve)
	switch {
	case space.Free < size/2:
		return r.Release()
	case space.Free < 4*size:
		return nil
	}
	if info, err := os.Stat(string(r)); err == nil && info.Size() == size {
		return nil
	}
	// Zeros would take no room on a filesystem that compresses.
	filler := make([]byte, size)
	_, _ = rand.Read(filler) // It never fails.
	if err := os.WriteFile(string(r), filler, 0o600); err != nil {
		return errors.Join(err, r.Release())
	}
	return nil
}

// Release deletes the reserve, if it is there.
func (r Reserve) Release() error { return durable.Remove(string(r)) }
