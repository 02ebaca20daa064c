package fnsl

import (
	"crypto/sha1"
	"fmt"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
	"github.com/fnsrelay/fnsrelay/internal/format/strictxml"
	"github.com/fnsrelay/fnsrelay/internal/format/x931"
)

// The rules that span values. Each passes over a value that is malformed in
// itself, since the tables have reported that.

func rootRules(c *checker, root *strictxml.Node) {
	c.refuseComments(root)
	if signature := root.Child("SIGNATURE"); signature != nil && c.record != nil && signature.Start < c.record.Start {
		c.Warn(signature.Start, Fault{Element: "SIGNATURE", Problem: "should follow RECORD"})
	}
}

func recordRules(c *checker, record *strictxml.Node) {
	for item := range record.Children() {
		kind := kindNamed(item.Name)
		switch {
		case item.Kind != strictxml.Element, kind == 0, kind == c.kind:
		case c.body != nil:
			c.Refuse(item.Start, Fault{
				Element: "RECORD",
				Problem: fmt.Sprintf("holds both %s and %s", c.body.Name, item.Name),
				Allowed: "one of them",
			})
		default:
			c.kind = kind
			c.body = item
		}
	}
	if c.body == nil {
		c.Refuse(record.Start, Fault{
			Element: "RECORD",
			Problem: "holds no record",
			Allowed: "one element that names a kind, such as LOOKUP",
		})
	}

	expires, expiresOK := parseDate(record.Value("EXPIRATION"))
	if uid, ok := parseUID(record.Value("UID")); ok && expiresOK && expires.Before(uid.Date()) {
		c.RefuseValue(record, "EXPIRATION", "is before the date in the UID", uid.Date().Format(DateLayout)+" or later")
	}
	ttl := record.Attr("TTL")
	ignoresTTL := c.kind == Setup || c.kind == Error || c.kind == Update
	if ttl != nil && ignoresTTL && strings.Trim(ttl.Value, "0") != "" {
		c.Warn(ttl.Start, grammar.ValueFault(record, ttl, "has no effect in this kind of record, and should be 0", ""))
	}
}

// expiresWithin checks that EXPIRATION is not after the date in an attribute of node.
func (c *checker) expiresWithin(node *strictxml.Node, validity string) {
	expires, expiresOK := parseDate(c.record.Value("EXPIRATION"))
	if limit, ok := parseDate(node.Value(validity)); ok && expiresOK && expires.After(limit) {
		attr := c.record.Attr("EXPIRATION")
		fault := grammar.ValueFault(c.record, attr, "is after "+validity, limit.Format(DateLayout)+" or earlier")
		fault.Section = "6"
		c.Refuse(attr.Start, fault)
	}
}

func certificateRules(c *checker, certificate *strictxml.Node) {
	c.expiresWithin(certificate, "LICENSE-VALIDITY")

	network := c.record.Value("NETWORK")
	private := certificate.Value("PRIVATE-NETWORK")
	reference := certificate.Value("PRIVATE-REFERENCE")
	if strings.EqualFold(network, certificate.Value("PLAYER-REFERENCE-NETWORK")) &&
		onOff.Accepts(private) && onOff.Accepts(reference) && private != reference {
		c.RefuseValue(certificate, "PRIVATE-REFERENCE",
			"differs from PRIVATE-NETWORK, though both describe the same network", private)
	}

	modulus, modulusOK := parseBase64Number(certificate.Value("NETWORK-KEY-MODULUS"))
	exponent, _ := parseBase64Number(certificate.Value("NETWORK-KEY-EXPONENT"))
	if !modulusOK || !keyExponent.Accepts(certificate.Value("NETWORK-KEY-EXPONENT")) {
		return
	}
	key, err := x931.NewPublicKey(modulus, exponent)
	if err != nil {
		c.RefuseValue(certificate, "NETWORK-KEY-MODULUS", "is not usable: "+err.Error(), "")
		return
	}
	c.networkKey = key
	proof, ok := parseSignature(certificate.Value("NETWORK-KEY-VERIFY"))
	if ok && isNetwork(network) && !key.Verify(sha1.Sum([]byte(network)), &proof) {
		c.RefuseValue(certificate, "NETWORK-KEY-VERIFY", "does not verify",
			"the network key's signature of "+quote(network)+", in that very spelling")
	}
}

func lookupRules(c *checker, lookup *strictxml.Node) {
	c.expiresWithin(lookup, "ADDRESS-VALIDITY")

	address, network := lookup.Value("ADDRESS"), c.record.Value("NETWORK")
	prefix, site, _ := strings.Cut(address, "*")
	if prefix != network && isAddress(address) && isNetwork(network) {
		c.RefuseValue(lookup, "ADDRESS", "does not start with the record's NETWORK", network+"*…, in the same case")
	}

	if menu := lookup.Child("MENU"); menu != nil {
		_, extension, extended := strings.Cut(site, ".")
		if !extended {
			extension = noExtension
		}
		adult := lookup.Value("ADULT-FILTER") == "ON"
		c.checkList(menu, "FROGANS-FAMILY", family, extension, adult)
		c.checkList(menu, "FROGANS-GROUP", group, address, adult)
	}
}

// checkList refuses a repeated item and, in the record of an adult address,
// the item for that address without its mark. Addresses ignore case (FNSL 3.2).
func (c *checker) checkList(menu *strictxml.Node, name string, list grammar.Syntax, self string, adult bool) {
	value := menu.Value(name)
	if value == "" || !list.Accepts(value) {
		return
	}
	seen := map[string]bool{}
	for item, marked := range listItems(value) {
		key := strings.ToLower(item)
		if seen[key] {
			c.RefuseValue(menu, name, "lists "+quote(item)+" twice", "each item once, whatever its case")
		}
		seen[key] = true
		if adult && !marked && strings.EqualFold(item, self) {
			c.RefuseValue(menu, name, `lists this address without a !, though ADULT-FILTER="ON"`, "!"+item)
		}
	}
}

func playersAreOlderAndUnique(c *checker, status *strictxml.Node) {
	latest, latestOK := parsePlayerVersion(status.Value("UPDATE-PLAYER-VERSION"))
	seen := map[PlayerVersion]bool{}
	for player := range status.Elements("PLAYER") {
		version, ok := parsePlayerVersion(player.Value("PLAYER-VERSION"))
		switch {
		case !ok:
		case latestOK && version.Compare(latest) >= 0:
			c.RefuseValue(player, "PLAYER-VERSION", "is not older than UPDATE-PLAYER-VERSION", "a version below "+latest.String())
		case seen[version]:
			c.RefuseValue(player, "PLAYER-VERSION", "is listed twice", "each version once")
		default:
			seen[version] = true
		}
	}
}

func binaryInflates(c *checker, binary *strictxml.Node) {
	if err := checkBinary(binary.Characters()); err != nil {
		c.Refuse(binary.Start, Fault{
			Element: "BINARY",
			Problem: err.Error(),
			Allowed: "one zlib stream in Base64, padded, with no spaces or line breaks",
		})
	}
}

func signatureDecodes(c *checker, node *strictxml.Node) {
	c.refuseComments(node)
	text := node.Characters()
	var ok bool
	if c.signature, ok = parseSignature(text); !ok {
		c.Refuse(node.Start, Fault{
			Element: "SIGNATURE",
			Value:   new(grammar.Clip(text)),
			Problem: "is not valid",
			Allowed: signature.Allowed,
		})
	}
}
