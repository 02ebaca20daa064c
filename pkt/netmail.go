package pkt

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Bounds far above real use, which keep what is read from a text small.
const (
	maxVias        = 1024
	maxAddressText = 1024 // in bytes, of an INTL line
)

// Addresses returns the true ends of a netmail message, without domains.
//
// They come from the INTL line, since the message header may name a zone gate.
// Without a well-formed INTL they come from the message header, in the zone of
// the packet's sender or else that of home. Points come from FMPT and TOPT.
func (m *Message) Addresses(h Header, home Address) (from, to Address) {
	from, to, ok := m.intl()
	if !ok {
		zone := cmp.Or(h.From.Zone, home.Zone)
		from = Address{Zone: zone, Net: m.From.Net, Node: m.From.Node}
		to = Address{Zone: zone, Net: m.To.Net, Node: m.To.Node}
	}
	from.Point = cmp.Or(m.point("FMPT"), from.Point)
	to.Point = cmp.Or(m.point("TOPT"), to.Point)
	return from, to
}

func (m *Message) intl() (from, to Address, ok bool) {
	line, _ := firstKludge(m.Text, "INTL")
	if len(line.value) > maxAddressText {
		return Address{}, Address{}, false
	}
	words := strings.Fields(string(line.value))
	if len(words) != 2 {
		return Address{}, Address{}, false
	}
	to, toFault := parseAddress(words[0])
	from, fromFault := parseAddress(words[1])
	return from.WithoutDomain(), to.WithoutDomain(), toFault == "" && fromFault == ""
}

func (m *Message) point(name string) uint16 {
	line, _ := firstKludge(m.Text, name)
	point, _ := parseNumber(line.value)
	return point
}

// SetAddresses writes the two ends into the message header and, unless the
// message is echomail, into its INTL, FMPT and TOPT lines. All other text stays
// in place, and the bytes of the former Text are not written to.
func (m *Message) SetAddresses(from, to Address) {
	m.From = from.NetNode()
	m.To = to.NetNode()
	if _, isEchomail := m.Area(); isEchomail {
		return
	}
	m.setAddressLine("INTL", to.Boss().WithoutDomain().String()+" "+from.Boss().WithoutDomain().String())
	// A new line goes right below INTL, so this order leaves FMPT first.
	m.setAddressLine("TOPT", pointValue(to))
	m.setAddressLine("FMPT", pointValue(from))
}

func pointValue(a Address) string {
	if a.Point == 0 {
		return ""
	}
	return strconv.Itoa(int(a.Point))
}

// setAddressLine puts a new line below INTL, or else at the top. An empty value
// leaves no line of that name.
func (m *Message) setAddressLine(name, value string) {
	if value == "" {
		m.DeleteKludge(name)
		return
	}
	line := kludgeLine(name, value)
	if !m.replaceKludges(name, line) {
		intl, _ := firstKludge(m.Text, "INTL")
		m.insertLine(intl.end, line)
	}
}

// Vias returns the systems that the message has passed, in order and without
// domains. Via lines vary widely, so it takes the first address in each and
// passes over a line that has none. It stops at 1,024, which only a loop can reach.
func (m *Message) Vias() []Address {
	var vias []Address
	for via := range kludges(m.Text, "Via") {
		for word := range bytes.FieldsSeq(via.value) {
			word, _, _ = bytes.Cut(word, []byte{'@'})
			if a, fault := parseAddress(string(bytes.Trim(word, "(),;"))); fault == "" {
				vias = append(vias, a)
				break
			}
		}
		if len(vias) == maxVias {
			break
		}
	}
	return vias
}

// AddVia appends a Via line (FTS-4009), which cuts program and version to ten
// characters each. The bytes of the former Text are not written to.
func (m *Message) AddVia(a Address, now time.Time, program, version string) {
	m.Text = fmt.Appendf(startLine(slices.Clip(m.Text)), "%cVia %s @%s.UTC %.10s %.10s\r",
		soh, a, now.UTC().Format("20060102.150405"), oneWord(program), oneWord(version))
}

func oneWord(s string) string {
	return strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' {
			return '_'
		}
		return r
	}, s)
}
