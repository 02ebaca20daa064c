package tree

import (
	"encoding/binary"
	"io/fs"
	"math"
)

// An object's first byte says what it is, so no file can pass for a page.
const (
	tagChunk     = 'c' // then a file's bytes
	tagEntries   = 'e' // then entries
	tagFileIndex = 'C' // then refs to chunks, or to such pages
	tagDirIndex  = 'E' // then refs to pages of entries, or to such pages
)

// The number of entries or refs in a page.
const (
	minPage  = 16
	meanPage = 64
	maxPage  = 512
)

const maxHeight = 6

const (
	// featureShift puts a ref's features in the upper half of the byte of its height.
	featureShift = 4
	// withAttributes is set in the byte of an entry's kind if it has attributes.
	withAttributes = 0x80
	// maxEntrySize is more than any entry takes in a page.
	maxEntrySize = MaxNameLength + MaxTargetLength + 128
)

// IsChunk reports whether an object is a file's bytes.
func IsChunk(object []byte) bool { return len(object) > 0 && object[0] == tagChunk }

func appendRef(page []byte, r Ref) []byte {
	page = append(page, r.Height|byte(r.Features)<<featureShift)
	page = binary.AppendUvarint(page, uint64(r.Bytes))
	if r.Dir {
		page = binary.AppendUvarint(page, uint64(r.Files))
		page = binary.AppendUvarint(page, uint64(r.Dirs))
	}
	return append(page, r.ID[:]...)
}

func appendEntry(page []byte, e *Entry) []byte {
	kind := byte(e.Kind)
	if e.Attributes.Kept {
		kind |= withAttributes
	}
	page = append(page, kind, byte(len(e.Name)))
	page = append(page, e.Name...)
	page = binary.AppendUvarint(page, uint64(e.Stamp))
	if e.Attributes.Kept {
		page = binary.AppendUvarint(page, uint64(e.Attributes.Mode))
		page = binary.AppendUvarint(page, uint64(e.Attributes.ModTime))
	}
	if e.Kind == Symlink {
		page = binary.AppendUvarint(page, uint64(len(e.Target)))
		return append(page, e.Target...)
	}
	return appendRef(page, e.Ref)
}

func indexTag(dir bool) byte {
	if dir {
		return tagDirIndex
	}
	return tagFileIndex
}

// decoder reads a page. After a fault it returns zeros.
type decoder struct {
	rest   []byte
	broken bool
}

func (d *decoder) take(size int) []byte {
	if size > len(d.rest) {
		d.rest = nil
		d.broken = true
		return make([]byte, size)
	}
	taken := d.rest[:size]
	d.rest = d.rest[size:]
	return taken
}

func (d *decoder) byte() byte { return d.take(1)[0] }

func (d *decoder) number(limit uint64) uint64 {
	number, size := binary.Uvarint(d.rest)
	if size <= 0 || number > limit {
		d.rest = nil
		d.broken = true
		return 0
	}
	d.rest = d.rest[size:]
	return number
}

func (d *decoder) ref(dir bool) Ref {
	first := d.byte()
	r := Ref{Dir: dir, Height: first % (1 << featureShift), Features: Features(first >> featureShift)}
	r.Bytes = int64(d.number(MaxBytes))
	if dir {
		r.Files = int32(d.number(MaxFiles))
		r.Dirs = int32(d.number(MaxDirs))
	}
	r.ID = ID(d.take(len(r.ID)))
	if r.Validate() != nil {
		d.broken = true
	}
	return r
}

func (d *decoder) entry() Entry {
	kind := d.byte()
	e := Entry{Kind: Kind(kind &^ withAttributes)}
	nameLength := int(d.byte())
	e.Name = string(d.take(nameLength))
	e.Stamp = int64(d.number(MaxTime))
	if kind&withAttributes != 0 {
		e.Attributes = d.attributes()
	}
	switch e.Kind {
	case File, Executable, Directory:
		e.Ref = d.ref(e.Kind == Directory)
	case Symlink:
		e.Target = d.target()
	default:
		d.broken = true
	}
	return e
}

func (d *decoder) attributes() Attributes {
	a := Attributes{Kept: true}
	a.Mode = fs.FileMode(d.number(uint64(fs.ModePerm)))
	a.ModTime = int64(d.number(math.MaxUint64))
	if !a.IsValid() {
		d.broken = true
	}
	return a
}

func (d *decoder) target() string {
	length := int(d.number(MaxTargetLength))
	target := string(d.take(length))
	if CheckTarget(target) != nil {
		d.broken = true
	}
	return target
}

// finish checks that the page has been read, and that it holds what r says.
func (d *decoder) finish(r, found Ref) error {
	switch {
	case d.broken, len(d.rest) > 0:
		return malformed("page %.12s cannot be read", r.ID)
	case found.Totals != r.Totals, found.Features != r.Features:
		return malformed("page %.12s does not hold what is said of it", r.ID)
	}
	return nil
}

// MaxTime bounds a stamp, at the end of the year 9999.
const MaxTime = 253402300799

func decodeEntries(r Ref, page []byte) ([]Entry, error) {
	d := decoder{rest: page}
	d.broken = d.byte() != tagEntries
	entries := make([]Entry, 0, min(len(page)/40, maxPage))
	var found Ref
	for len(d.rest) > 0 && !d.broken && len(entries) < maxPage {
		e := d.entry()
		if err := CheckName(e.Name); err != nil && !d.broken {
			return nil, malformed("%.80q: %v", e.Name, err)
		}
		found.include(e.Totals(), e.Features())
		entries = append(entries, e)
	}
	return entries, d.finish(r, found)
}

// decodeIndex reads a page of refs. It refuses parts that are empty or too small,
// since they would let a tree with small totals cause unbounded work.
func decodeIndex(r Ref, page []byte) ([]Ref, error) {
	d := decoder{rest: page}
	d.broken = d.byte() != indexTag(r.Dir) || len(d.rest) == 0
	var refs []Ref
	var found Ref
	for len(d.rest) > 0 && !d.broken && len(refs) < maxPage {
		part := d.ref(r.Dir)
		tooSmall := part.Files+part.Dirs == 0
		if !r.Dir {
			isLast := len(d.rest) == 0
			tooSmall = part.Bytes == 0 || (part.Bytes < minChunk && !isLast)
		}
		if tooSmall || part.Height != r.Height-1 {
			d.broken = true
		}
		found.include(part.Totals, part.Features)
		refs = append(refs, part)
	}
	return refs, d.finish(r, found)
}

// Children returns what a page points to, in order.
func Children(r Ref, page []byte) ([]Ref, error) {
	if r.Height > 0 {
		return decodeIndex(r, page)
	}
	entries, err := decodeEntries(r, page)
	refs := make([]Ref, 0, len(entries))
	for i := range entries {
		if entries[i].Kind != Symlink {
			refs = append(refs, entries[i].Ref)
		}
	}
	return refs, err
}
