package pkt

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Address is an FTN address, written zone:net/node.point@domain.
// Point 0 is the node itself, and node 0 is the host of its net.
type Address struct {
	Zone, Net, Node, Point uint16
	Domain                 string
}

// ParseAddress parses zone:net/node, optionally followed by .point and
// @domain. The domain is folded to lower case.
func ParseAddress(s string) (Address, error) {
	a, fault := parseAddress(s)
	if fault != "" {
		return Address{}, fmt.Errorf("address %q: %s; write zone:net/node[.point][@domain], such as 1:100/2", s, fault)
	}
	return a, nil
}

// parseAddress returns the address, or what is wrong with it.
func parseAddress(s string) (a Address, fault string) {
	s, domain, hasDomain := strings.Cut(s, "@")
	if hasDomain && !isDomain(domain) {
		return Address{}, "the domain must be letters, digits, '-', '_' and '.'"
	}
	zone, s, hasZone := strings.Cut(s, ":")
	if !hasZone {
		return Address{}, "it has no zone"
	}
	net, s, hasNode := strings.Cut(s, "/")
	if !hasNode {
		return Address{}, "it has no node"
	}
	node, point, hasPoint := strings.Cut(s, ".")

	var ok bool
	if a.Zone, ok = parseNumber(zone); !ok || a.Zone == 0 {
		return Address{}, "the zone must be a number from 1 to 65535"
	}
	if a.Net, ok = parseNumber(net); !ok {
		return Address{}, "the net must be a number up to 65535"
	}
	if a.Node, ok = parseNumber(node); !ok {
		return Address{}, "the node must be a number up to 65535"
	}
	if a.Point, ok = parseNumber(point); hasPoint && !ok {
		return Address{}, "the point must be a number up to 65535"
	}
	a.Domain = strings.ToLower(domain)
	return a, ""
}

// parseNumber parses an unsigned decimal of 16 bits without allocating.
func parseNumber[T string | []byte](digits T) (uint16, bool) {
	n := 0
	for i := range len(digits) {
		if digits[i] < '0' || digits[i] > '9' {
			return 0, false
		}
		n = n*10 + int(digits[i]-'0')
		if n > 0xFFFF {
			return 0, false
		}
	}
	return uint16(n), len(digits) > 0
}

func isDomain(s string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return s != "" && s[0] != '.' && strings.Trim(s, allowed) == ""
}

// String returns the address, leaving out point 0 and an empty domain.
func (a Address) String() string {
	b := make([]byte, 0, 32)
	b = append(appendNumber(b, a.Zone), ':')
	b = a.NetNode().appendTo(b)
	if a.Point != 0 {
		b = appendNumber(append(b, '.'), a.Point)
	}
	if a.Domain != "" {
		b = append(append(b, '@'), a.Domain...)
	}
	return string(b)
}

func appendNumber(b []byte, n uint16) []byte { return strconv.AppendUint(b, uint64(n), 10) }

// MarshalText returns what String does, and empty text for the zero Address.
func (a Address) MarshalText() ([]byte, error) {
	if a.IsZero() {
		return []byte{}, nil
	}
	return []byte(a.String()), nil
}

// UnmarshalText accepts what ParseAddress does, and empty text as the zero
// Address.
func (a *Address) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*a = Address{}
		return nil
	}
	parsed, err := ParseAddress(string(text))
	if err != nil {
		return err
	}
	*a = parsed
	return nil
}

// IsZero reports whether a is unset. An address with node 0 is set.
func (a Address) IsZero() bool { return a == Address{} }

// WithoutDomain returns the four numbers of a.
func (a Address) WithoutDomain() Address {
	a.Domain = ""
	return a
}

// Boss returns the node that a point belongs to. A node is its own boss.
func (a Address) Boss() Address {
	a.Point = 0
	return a
}

// NetNode returns the two-dimensional part of a.
func (a Address) NetNode() NetNode { return NetNode{a.Net, a.Node} }

// Compare orders addresses by zone, net, node, point and domain.
func (a Address) Compare(b Address) int {
	return cmp.Or(
		cmp.Compare(a.Zone, b.Zone),
		a.NetNode().Compare(b.NetNode()),
		cmp.Compare(a.Point, b.Point),
		cmp.Compare(a.Domain, b.Domain),
	)
}

// NetNode is an address without zone or point, as message headers, SEEN-BY
// and PATH hold it.
type NetNode struct{ Net, Node uint16 }

// String returns net/node.
func (n NetNode) String() string { return string(n.appendTo(nil)) }

func (n NetNode) appendTo(b []byte) []byte {
	b = appendNumber(b, n.Net)
	b = append(b, '/')
	return appendNumber(b, n.Node)
}

// Compare orders by net and then node, as SEEN-BY does.
func (n NetNode) Compare(other NetNode) int {
	return cmp.Or(cmp.Compare(n.Net, other.Net), cmp.Compare(n.Node, other.Node))
}
