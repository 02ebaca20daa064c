package inspect

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// The views are all that a printer gets. They hold no password, and every
// string in them is safe to show on a terminal.

type source struct {
	File  string `json:"file"`
	Entry string `json:"entry,omitempty"` // in a bundle
}

func (s source) String() string {
	if s.Entry == "" {
		return s.File
	}
	return s.File + ": " + s.Entry
}

type fault struct {
	source
	Offset  *int64 `json:"offset,omitempty"` // in the packet
	Message string `json:"message"`
}

type packetView struct {
	source
	Size        int64  `json:"size"`
	Type        string `json:"type"`
	From        string `json:"from"`
	To          string `json:"to"`
	Created     string `json:"created,omitempty"`
	Product     uint16 `json:"product"`
	HasPassword bool   `json:"has_password"`
}

func viewPacket(from source, size int64, h pkt.Header) packetView {
	view := packetView{
		source:      from,
		Size:        size,
		Type:        h.Format.String(),
		From:        h.From.String(),
		To:          h.To.String(),
		Product:     h.Product,
		HasPassword: h.Password != "",
	}
	if !h.Created.IsZero() {
		view.Created = h.Created.Format(time.DateTime)
	}
	return view
}

type messageView struct {
	Kind       string   `json:"kind"` // echomail or netmail
	Area       string   `json:"area,omitempty"`
	From       string   `json:"from"`
	To         string   `json:"to"`
	Gate       string   `json:"gate,omitempty"`
	FromName   string   `json:"from_name"`
	ToName     string   `json:"to_name"`
	Subject    string   `json:"subject"`
	Date       string   `json:"date"`
	Attributes []string `json:"attributes,omitempty"`
	MSGID      string   `json:"msgid,omitempty"`
	SeenBy     []string `json:"seen_by,omitempty"`
	Path       []string `json:"path,omitempty"`
	Via        []string `json:"via,omitempty"`
	// Text yields the text in short pieces, with a piece "\n" between lines.
	// Escaping a large text all at once could take many times its size in memory.
	Text iter.Seq[string] `json:"-"`
}

// robots are the programs whose password is the subject of a netmail to them.
var robots = []string{"areafix", "areamgr", "allfix", "filefix", "filemgr", "raid", "sbbsecho"}

func viewMessage(m *pkt.Message, h pkt.Header) messageView {
	decode := decoderFor(m)
	show := func(s string) string { return printable.Line(decode(s)) }
	from, to := m.Addresses(h, h.To)
	msgid, _ := m.MsgID()
	view := messageView{
		Kind:       "netmail",
		From:       from.String(),
		To:         to.String(),
		FromName:   show(m.FromName),
		ToName:     show(m.ToName),
		Subject:    show(m.Subject),
		Date:       show(m.Date),
		Attributes: strings.Fields(m.Attributes.String()),
		MSGID:      show(shorten(msgid)),
		SeenBy:     asStrings(m.SeenBy()),
		Path:       asStrings(m.Path()),
		Via:        asStrings(m.Vias()),
		Text:       pieces(m.Text, show),
	}
	if area, isEchomail := m.Area(); isEchomail {
		view.Kind = "echomail"
		view.Area = show(shorten(area))
	} else if slices.Contains(robots, strings.ToLower(strings.TrimSpace(m.ToName))) {
		view.Subject = "(hidden: a password)"
	}
	if m.To != to.NetNode() {
		view.Gate = m.To.String()
	}
	return view
}

// maxPiece is the most bytes that are escaped at once.
const maxPiece = 4 << 10

// shorten clips a field that was extracted from the text. The text itself still shows
// it in full.
func shorten(field string) string { return printable.Clip(field, maxPiece) }

func pieces(text []byte, show func(string) string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := bytes.TrimSuffix(text, []byte{'\r'}); len(rest) > 0; {
			piece, size := "\n", 1
			if rest[0] != '\r' {
				size = pieceSize(rest)
				piece = show(string(rest[:size]))
			}
			rest = rest[size:]
			if !yield(piece) {
				return
			}
		}
	}
}

// pieceSize returns the length of the next piece: up to the end of the line, or about
// maxPiece bytes without splitting a character.
func pieceSize(text []byte) int {
	size := min(len(text), maxPiece)
	if end := bytes.IndexByte(text[:size], '\r'); end >= 0 {
		return end
	}
	for size < min(len(text), maxPiece+utf8.UTFMax) && !utf8.RuneStart(text[size]) {
		size++
	}
	return size
}

func asStrings[T pkt.Address | pkt.NetNode](addresses []T) []string {
	var all []string
	for _, a := range addresses {
		all = append(all, fmt.Sprint(a))
	}
	return all
}

// charsets are the usual eight-bit sets of a CHRS line (FTS-5003).
var charsets = map[string]*charmap.Charmap{
	"CP437": charmap.CodePage437, "IBMPC": charmap.CodePage437,
	"CP866": charmap.CodePage866, "+7_FIDO": charmap.CodePage866,
	"CP850":   charmap.CodePage850,
	"CP852":   charmap.CodePage852,
	"CP1251":  charmap.Windows1251,
	"CP1252":  charmap.Windows1252,
	"KOI8-R":  charmap.KOI8R,
	"LATIN-1": charmap.ISO8859_1,
	"LATIN-2": charmap.ISO8859_2,
	"LATIN-9": charmap.ISO8859_15,
}

// decoderFor returns what turns the strings of m into UTF-8. Text in no known
// set is left alone, and so shows as UTF-8 or as escapes.
func decoderFor(m *pkt.Message) func(string) string {
	value, _ := m.Kludge("CHRS")
	name, _, _ := strings.Cut(value, " ")
	charset := charsets[strings.ToUpper(name)]
	if charset == nil {
		return func(s string) string { return s }
	}
	return func(s string) string {
		decoded, _ := charset.NewDecoder().String(s) // every byte has a rune
		return decoded
	}
}
