package pkt

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"math/bits"
	"strings"
	"time"
)

// Format is the variant of a packet header.
type Format uint8

// The variants that a Reader tells apart.
const (
	Type2     Format = iota // FTS-0001: no points, and zones are optional
	Type2Plus               // FSC-0039 and FSC-0048
	Type22                  // FSC-0045: domains in place of the date
)

// String returns "2", "2+" or "2.2".
func (f Format) String() string {
	switch f {
	case Type2Plus:
		return "2+"
	case Type22:
		return "2.2"
	default:
		return "2"
	}
}

// Header describes the one hop that a packet makes.
type Header struct {
	// From and To have zone 0 if the sender gave none.
	From, To Address
	// Created is the sender's wall clock. A packet names no time zone, so it
	// is read as UTC. It is zero if the header holds no valid date.
	Created time.Time
	// Password has at most eight bytes.
	Password string

	// Format and Product, the FTSC code of the sending program, are set by a
	// Reader and ignored by a Writer.
	Format  Format
	Product uint16
}

// HasPassword reports whether the packet carries the given password, ignoring
// case. The time taken does not depend on where the two differ.
func (h Header) HasPassword(password string) bool {
	if len(password) > passwordSize || len(h.Password) > passwordSize {
		return false
	}
	return subtle.ConstantTimeCompare(foldPassword(h.Password), foldPassword(password)) == 1
}

func foldPassword(password string) []byte {
	folded := make([]byte, passwordSize)
	copy(folded, password)
	for i, c := range folded {
		isLower := subtle.ConstantTimeLessOrEq('a', int(c)) & subtle.ConstantTimeLessOrEq(int(c), 'z')
		folded[i] -= byte(isLower) * ('a' - 'A')
	}
	return folded
}

// HeaderSize is how many bytes come before a packet's first message.
const HeaderSize = 58

const (
	passwordSize = 8
	domainSize   = 8

	packetType        = 2      // opens the header's version field and each message
	subversion22      = 2      // marks type 2.2
	capability2Plus   = 0x0001 // marks type 2+
	capabilityRFC822  = 0x8000 // left out when the two capability words are compared
	pointNet          = 0xFFFF // FSC-0048: the sender is a point, and its net is in atAuxNet
	productUnassigned = 0xFE
)

// Offsets in the header.
const (
	atFromNode   = 0
	atToNode     = 2
	atCreated    = 4 // year, month from 0, day, hour, minute, second
	atSubversion = 16
	atType       = 18
	atFromNet    = 20
	atToNet      = 22
	atProductLow = 24
	atPassword   = 26
	atFromZone   = 34
	atToZone     = 36

	// Type 2+.
	atAuxNet            = 38
	atCapabilitySwapped = 40
	atProductHigh       = 42
	atCapability        = 44
	atFromZone2         = 46
	atToZone2           = 48
	atFromPoint         = 50
	atToPoint           = 52

	// Type 2.2.
	atFromPoint22 = 4
	atToPoint22   = 6
	atFromDomain  = 38
	atToDomain    = 46
)

// packedHeader is a header as it travels.
type packedHeader [HeaderSize]byte

func (p *packedHeader) word(at int) uint16 { return binary.LittleEndian.Uint16(p[at:]) }

func (p *packedHeader) putWords(at int, words ...uint16) {
	for i, word := range words {
		binary.LittleEndian.PutUint16(p[at+2*i:], word)
	}
}

func (p *packedHeader) text(at, size int) string { return string(beforeNUL(p[at : at+size])) }

func beforeNUL(field []byte) []byte {
	before, _, _ := bytes.Cut(field, []byte{0})
	return before
}

func (p *packedHeader) format() Format {
	capability, swapped := p.word(atCapability), bits.ReverseBytes16(p.word(atCapabilitySwapped))
	switch {
	case p.word(atSubversion) == subversion22:
		return Type22
	case capability&capability2Plus != 0 && (capability^swapped)&^capabilityRFC822 == 0:
		return Type2Plus
	default:
		return Type2
	}
}

func (p *packedHeader) unpack() Header {
	h := Header{
		From:     Address{Zone: p.word(atFromZone), Net: p.word(atFromNet), Node: p.word(atFromNode)},
		To:       Address{Zone: p.word(atToZone), Net: p.word(atToNet), Node: p.word(atToNode)},
		Password: p.text(atPassword, passwordSize),
		Format:   p.format(),
		Product:  uint16(p[atProductLow]),
	}
	switch h.Format {
	case Type2:
		h.Created = p.created()
	case Type2Plus:
		h.Created = p.created()
		h.Product |= uint16(p[atProductHigh]) << 8
		h.From.Zone = cmp.Or(p.word(atFromZone2), h.From.Zone)
		h.To.Zone = cmp.Or(p.word(atToZone2), h.To.Zone)
		h.From.Point = p.word(atFromPoint)
		h.To.Point = p.word(atToPoint)
		if h.From.Point != 0 && h.From.Net == pointNet && p.word(atAuxNet) != 0 {
			h.From.Net = p.word(atAuxNet)
		}
	case Type22:
		h.From.Point = p.word(atFromPoint22)
		h.To.Point = p.word(atToPoint22)
		h.From.Domain = p.domain(atFromDomain)
		h.To.Domain = p.domain(atToDomain)
	}
	return h
}

func (p *packedHeader) domain(at int) string {
	if domain := p.text(at, domainSize); isDomain(domain) {
		return strings.ToLower(domain)
	}
	return ""
}

func (p *packedHeader) created() time.Time {
	field := func(i int) int { return int(p.word(atCreated + 2*i)) }
	year, month, day := field(0), time.Month(field(1)+1), field(2)
	t := time.Date(year, month, day, field(3), field(4), field(5), 0, time.UTC)
	if t.Month() != month || t.Day() != day || year > 9999 {
		return time.Time{}
	}
	return t
}

// pack writes FSC-0039 with both zone pairs, since tossers disagree on which
// of them to read.
func (h Header) pack() (*packedHeader, error) {
	if len(h.Password) > passwordSize || strings.Contains(h.Password, "\x00") {
		return nil, fmt.Errorf("the packet password does not fit the header; "+
			"use at most %d bytes, none of them NUL", passwordSize)
	}
	p := new(packedHeader)
	p.putWords(atFromNode, h.From.Node, h.To.Node)
	if t := h.Created; !t.IsZero() {
		p.putWords(atCreated, uint16(t.Year()), uint16(t.Month()-1), uint16(t.Day()),
			uint16(t.Hour()), uint16(t.Minute()), uint16(t.Second()))
	}
	p.putWords(atType, packetType)
	p.putWords(atFromNet, h.From.Net, h.To.Net)
	p[atProductLow] = productUnassigned
	copy(p[atPassword:], h.Password)
	p.putWords(atFromZone, h.From.Zone, h.To.Zone)
	p.putWords(atCapabilitySwapped, bits.ReverseBytes16(capability2Plus))
	p.putWords(atCapability, capability2Plus)
	p.putWords(atFromZone2, h.From.Zone, h.To.Zone)
	p.putWords(atFromPoint, h.From.Point, h.To.Point)
	return p, nil
}
