package tree

import "encoding/binary"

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

// IsChunk reports whether an object is a file's bytes.
func IsChunk(object []byte) bool { return len(object) > 0 && object[0] == tagChunk }

func appendRef(page []byte, r Ref) []byte {
	page = append(page, r.Height)
	page = binary.AppendUvarint(page, uint64(r.Bytes))
	if r.Dir {
		page = binary.AppendUvarint(page, uint64(r.Files))
		page = binary.AppendUvarint(page, uint64(r.Dirs))
	}
	return append(page, r.ID[:]...)
}

func appendEntry(page []byte, e *Entry) []byte {
	page = append(page, byte(e.Kind), byte(len(e.Name)))
	page = append(page, e.Name...)
	page = binary.AppendUvarint(page, uint64(e.Stamp))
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
	r := Ref{Dir: dir, Height: d.byte()}
	r.Bytes = int64(d.number(MaxFiles * MaxFileSize))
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

func (d *decoder) finish(r Ref, found Totals) error {
	switch {
	case d.broken, len(d.rest) > 0:
		return malformed("page %.12s cannot be read", r.ID)
	case found != r.Totals:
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
	var found Totals
	for len(d.rest) > 0 && !d.broken && len(entries) < maxPage {
		e := Entry{Kind: Kind(d.byte())}
		nameLength := int(d.byte())
		e.Name = string(d.take(nameLength))
		e.Stamp = int64(d.number(MaxTime))
		e.Ref = d.ref(e.Kind == Directory)
		if e.Kind != File && e.Kind != Executable && e.Kind != Directory {
			d.broken = true
		}
		if err := CheckName(e.Name); err != nil && !d.broken {
			return nil, malformed("%.80q: %v", e.Name, err)
		}
		found.Add(e.Totals())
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
	var found Totals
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
		found.Add(part.Totals)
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
	refs := make([]Ref, len(entries))
	for i := range entries {
		refs[i] = entries[i].Ref
	}
	return refs, err
}
