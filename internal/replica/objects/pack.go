package objects

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// A pack is a file of runs, each after a listing that lets the index be rebuilt
// without decompressing anything. It never changes once it has its name.
//
//	number of objects, length of the run, CRC of the run    4 bytes each
//	for each object: ID, offset, size, 1 if a chunk         32, 4, 4 and 1 bytes
//	CRC of all that                                         4 bytes
//	the run
type pack struct {
	path    string
	size    int64
	written time.Time
	runs    []*storedRun
	broken  bool // a listing cannot be read, so the runs from there on are lost
}

const (
	packSuffix = ".pack"
	headerSize = 12
	memberSize = len(tree.ID{}) + 9
)

// storedRun is where a run lies. Its objects have consecutive slots.
type storedRun struct {
	pack         *pack
	offset       int64
	size, crc    uint32
	first, count slot
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// ErrDamaged marks stored objects that no longer read back. The next Collect
// forgets them, so that they can be fetched again.
var ErrDamaged = errors.New("stored objects are damaged")

// read returns the run, checked.
func (r *storedRun) read() (Block, error) {
	f, err := os.Open(r.pack.path)
	run := make(Block, r.size)
	if err == nil {
		defer f.Close()
		_, err = f.ReadAt(run, r.offset)
	}
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, io.EOF) || err == nil && checksum(run) != r.crc {
		return nil, fmt.Errorf("%w in %s", ErrDamaged, r.pack.path)
	}
	return run, err
}

// readListings visits each run of a pack, up to the first that is damaged.
func (p *pack) readListings(visit func(*storedRun, []member) error) error {
	f, err := os.Open(p.path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	p.size, p.written = info.Size(), info.ModTime()
	for offset := int64(0); offset < p.size; {
		run, members, err := readListing(io.NewSectionReader(f, offset, p.size-offset))
		if errors.Is(err, ErrDamaged) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			p.broken = true
			return nil
		} else if err != nil {
			return err
		}
		run.pack, run.offset = p, offset+run.offset
		if err := visit(run, members); err != nil {
			return err
		}
		offset = run.offset + int64(run.size)
	}
	return nil
}

func readListing(from *io.SectionReader) (*storedRun, []member, error) {
	number := binary.BigEndian.Uint32
	listing := make([]byte, headerSize)
	if _, err := io.ReadFull(from, listing); err != nil {
		return nil, nil, err
	}
	count := min(number(listing), maxRunObjects)
	listing = append(listing, make([]byte, int(count)*memberSize+crc32.Size)...)
	if _, err := io.ReadFull(from, listing[headerSize:]); err != nil {
		return nil, nil, err
	}
	run := &storedRun{offset: int64(len(listing)), size: number(listing[4:]), crc: number(listing[8:])}
	if end := len(listing) - crc32.Size; checksum(listing[:end]) != number(listing[end:]) || run.offset+int64(run.size) > from.Size() {
		return nil, nil, ErrDamaged
	}
	members := make([]member, count)
	for i := range members {
		m := listing[headerSize+i*memberSize:]
		members[i] = member{tree.ID(m), extent{number(m[32:]), number(m[36:]), m[40] == 1}}
	}
	return run, members, nil
}

// packWriter makes one pack. Its runs can be read before it is committed.
type packWriter struct {
	*pack
	file *os.File
}

func newPackWriter(dir string) (*packWriter, error) {
	if err := durable.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	file, err := durable.CreateTemp(dir)
	if err != nil {
		return nil, err
	}
	return &packWriter{&pack{path: file.Name()}, file}, nil
}

func (w *packWriter) write(run Block, members []member) (*storedRun, error) {
	put := binary.BigEndian.AppendUint32
	stored := &storedRun{pack: w.pack, size: uint32(len(run)), crc: checksum(run)}
	record := make([]byte, 0, headerSize+len(members)*memberSize+crc32.Size+len(run))
	record = put(put(put(record, uint32(len(members))), stored.size), stored.crc)
	for _, m := range members {
		record = append(put(put(append(record, m.id[:]...), m.offset), m.size), 0)
		if m.isChunk {
			record[len(record)-1] = 1
		}
	}
	record = put(record, checksum(record))
	stored.offset = w.size + int64(len(record))
	w.size = stored.offset + int64(len(run))
	return stored, durable.Write(w.file, append(record, run...))
}

// commit puts the pack on disk under a number, dated for the expiry of what no
// release claims.
//
//	fsync, rename, fsync directory
func (w *packWriter) commit(number uint64, written time.Time) error {
	dir := filepath.Dir(w.path)
	path := filepath.Join(dir, fmt.Sprintf("%012d%s", number, packSuffix))
	err := errors.Join(os.Chtimes(w.path, written, written), durable.Sync(w.file), w.file.Close())
	if err == nil {
		err = durable.RenameNew(w.path, path)
	}
	if err != nil {
		return err
	}
	w.path, w.written, w.file = path, written, nil
	return durable.SyncDir(dir)
}

// discard removes a pack that was not committed.
func (w *packWriter) discard() {
	if w != nil && w.file != nil {
		_ = w.file.Close()
		_ = os.Remove(w.path)
	}
}
