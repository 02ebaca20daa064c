package bundle

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// Format is the kind of a mail file, as its content shows.
type Format uint8

// Walk reads Packet and ZIP itself, and the other archives through an unpacker.
const (
	Unknown Format = iota
	Packet         // a bare packet, in no archive
	ZIP
	ARC
	ARJ
	LHA
	RAR
)

var formatNames = []string{
	Unknown: "unknown",
	Packet:  "packet",
	ZIP:     "ZIP",
	ARC:     "ARC",
	ARJ:     "ARJ",
	LHA:     "LHA",
	RAR:     "RAR",
}

// String returns the format's usual name, such as "ARJ".
func (f Format) String() string {
	if int(f) >= len(formatNames) {
		f = Unknown
	}
	return formatNames[f]
}

// MarshalText returns the format's name in lower case.
func (f Format) MarshalText() ([]byte, error) { return []byte(strings.ToLower(f.String())), nil }

// UnmarshalText accepts the name of an archive format in either case.
func (f *Format) UnmarshalText(text []byte) error {
	i := slices.Index(formatNames, strings.ToUpper(string(text)))
	if i < int(ZIP) {
		return fmt.Errorf("%q is not an archive format; write zip, arc, arj, lha or rar", text)
	}
	*f = Format(i)
	return nil
}

// sniffSize reaches to the end of a packet's type field.
const sniffSize = 20

// signatures are tried in order. A packet opens with two node numbers, which
// can spell the short marks of ARJ and ARC, so it is tried before those.
var signatures = []struct {
	format Format
	offset int
	mark   string
}{
	{ZIP, 0, "PK\x03\x04"},
	{ZIP, 0, "PK\x05\x06"}, // empty
	{RAR, 0, "Rar!\x1a\x07"},
	{LHA, 2, "-lh"},
	{LHA, 2, "-lz"},
	{Packet, 18, "\x02\x00"},
	{ARJ, 0, "\x60\xea"},
	{ARC, 0, "\x1a"},
}

func sniff(start [sniffSize]byte) Format {
	for _, s := range signatures {
		if strings.HasPrefix(string(start[s.offset:]), s.mark) {
			return s.format
		}
	}
	return Unknown
}

// Detect returns the format that the first bytes of r show, or Unknown if they
// cannot be read. It says nothing of whether the rest is sound.
func Detect(r io.ReaderAt) Format {
	var start [sniffSize]byte
	if n, _ := r.ReadAt(start[:], 0); n < sniffSize {
		return Unknown
	}
	return sniff(start)
}
