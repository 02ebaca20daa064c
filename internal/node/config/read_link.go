package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

const (
	maxPassword       = 40 // binkd's limit
	maxPacketPassword = 8  // the field in a packet's header
)

var packings = map[string]pack.Packing{"deflate": pack.Deflate, "zstd": pack.Zstd, "none": pack.Bare}

func (c *Config) readLinks(root *table) {
	for _, t := range root.sections("link") {
		link := c.readLink(t)
		c.checkNeighbour(t, &link)
		if t.given("pin") && !root.given("node_key") {
			t.refuse("pin", `a pinned link needs a key for this node too; `+
				`make one with "openssl genpkey -algorithm ed25519 -out %s", or set node_key`,
				c.InState(DefaultNodeKey))
		}
		c.Links = append(c.Links, link)
	}
}

// readLink reads a [[link]] on its own, without regard to the others.
func (c *Config) readLink(t *table) Link {
	t.require("address", `"1:100/1"`)
	link := Link{
		Address:        readValue(t, "address", c.parseAddress),
		Name:           readValue(t, "name", parseLabel),
		Host:           readValue(t, "host", ParseHost),
		Hold:           t.flag("hold", false),
		Password:       readValue(t, "password", parsePassword),
		PacketPassword: readValue(t, "packet_password", parsePacketPassword),
		Pin:            readValue(t, "pin", unmarshal[binkp.Fingerprint]),
		IsInviter:      t.flag("inviter", false),
		Routes:         readList(t, "routes", route.ParsePattern),
		Packing:        readValue(t, "packing", choice(packings)),
		MaxBundleSize:  readBundleSize(t),
		PollEvery:      readValue(t, "poll_every", parseInterval),
	}
	readAreas(t, &link)
	link.AreaFixPassword = readValue(t, "areafix_password", parseAreaFixPassword)
	c.readReconciliation(t, &link)
	if t.given("host") && !t.given("password") && !t.given("pin") {
		t.refuse("host", "a call without a login carries no mail; add a password, a pin, or both")
	}
	if link.IsInviter && !t.given("pin") {
		t.refuse("inviter", "an inviter is known by its key; add its pin")
	}
	return link
}

// checkNeighbour refuses a link that leads to this node or repeats another.
func (c *Config) checkNeighbour(t *table, link *Link) {
	switch {
	case link.Address.IsZero():
	case c.RouteTable().IsLocal(link.Address):
		t.refuse("address", "%s is this node; write the address of the other side", link.Address)
	case c.Link(link.Address) != nil:
		t.refuse("address", "there is already a link to %s; merge the two tables", link.Address)
	}
	if link.IsInviter && !c.InviterPin().IsZero() {
		t.refuse("inviter", "another link is the inviter already; a node has only one")
	}
	if c.answersAt(link.Host) {
		t.refuse("host", "%s is this node's own listener; write where the other side listens", link.Host)
	}
	if c.Identity != nil && link.Pin == c.Identity.Fingerprint() {
		t.refuse("pin", `this is the pin of this node; `+
			`write the one that "fnsrelay config check" shows on the other side`)
	}
}

// answersAt reports whether dialling hostPort would reach this node's own listener.
func (c *Config) answersAt(hostPort string) bool {
	host, _, _ := net.SplitHostPort(c.BinkpListen)
	return collide(hostPort, c.BinkpListen) && (!isWildcard(host) || isLoopback(hostPort))
}

func (c *Config) readReconciliation(t *table, link *Link) {
	const key = "reconcile_with"
	enabled := t.flag("reconcile", true)
	var behind []pkt.Address
	if t.isList(key) {
		behind = readList(t, key, c.parseAddress)
	} else if address := readValue(t, key, c.parseAddress); !address.IsZero() {
		behind = []pkt.Address{address}
	}
	link.ReconcileEvery = cmp.Or(readValue(t, "reconcile_every", parseInterval), DefaultReconcileEvery)
	switch {
	case !enabled && t.given(key):
		t.refuse(key, "reconcile = false turns this off; remove one of the two")
	case t.isEmptyList(key):
		t.refuse(key, "the list is empty; name the fnsrelay nodes behind the link, or write reconcile = false")
	case enabled && len(behind) == 0:
		link.Peers = []pkt.Address{link.Address}
	}
	isAnotherProgram := len(behind) > 0 && !slices.Contains(behind, link.Address)
	if isAnotherProgram && !t.given("reconcile_every") {
		link.ReconcileIdleEvery = idleReconcileEvery
	}
	if !t.given("reconcile_every") {
		link.ReconcileSessionEvery = idleReconcileEvery
	}
	for _, peer := range behind {
		if slices.Contains(c.Addresses, peer) {
			t.refuse(key, "%s is this node; write the fnsrelay node behind the link", peer)
		} else if !slices.Contains(link.Peers, peer) {
			link.Peers = append(link.Peers, peer)
		}
		// Reconciliation uses netmail, so the peer needs a route through this link.
		pattern, err := route.ParsePattern(peer.String())
		if err == nil && peer != link.Address && !slices.Contains(link.Routes, pattern) {
			link.Routes = append(link.Routes, pattern)
		}
	}
}

func readBundleSize(t *table) int {
	const key = "max_bundle_size"
	t.numberAsText(key)
	return cmp.Or(readValue(t, key, parseBundleSize), DefaultBundleSize)
}

func parseBundleSize(text string) (int, error) {
	size, err := humanize.ParseBytes(text)
	// The parser drops commas, and would read "1,5MB" as fifteen.
	if err != nil || strings.Contains(text, ",") {
		return 0, fmt.Errorf(`%q is not a size; write a number of bytes, or such as "512KB" or "1.5MiB"`, text)
	}
	if size < MinBundleSize || size > MaxBundleSize {
		return 0, fmt.Errorf(`%d bytes is out of range; write a size from "%dKiB" to "%dMiB"`,
			size, MinBundleSize>>10, MaxBundleSize>>20)
	}
	return int(size), nil
}

func parsePassword(text string) (string, error) {
	switch {
	case text == "" || text == "-":
		return "", errors.New("binkp reads this as no password; write a real one, or remove the line")
	case len(text) > maxPassword:
		return "", fmt.Errorf("too long; shorten it to %d bytes, on both sides", maxPassword)
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", errors.New("it holds a control character; put a password with a backslash in 'single quotes'")
	}
	return text, nil
}

func parsePacketPassword(text string) (string, error) {
	switch {
	case !isVisibleASCII(text):
		return "", errors.New("tossers differ on spaces and on characters outside ASCII; use letters and digits")
	case len(text) > maxPacketPassword:
		return "", fmt.Errorf("too long for a packet; shorten it to %d characters, on both sides", maxPacketPassword)
	}
	return text, nil
}

func isVisibleASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

func parseAreaFixPassword(text string) (string, error) {
	const maxSubject = 71
	if len(text) > maxSubject || !isVisibleASCII(text) {
		return "", fmt.Errorf("it travels as the subject of a message; "+
			"use at most %d ASCII characters, and no spaces", maxSubject)
	}
	return text, nil
}

// readAreas reads what may cross a link in each direction.
func readAreas(t *table, link *Link) {
	read := func(key string, fallback []string) []string {
		patterns := readList(t, key, parseAreaPattern)
		if !t.given(key) {
			return fallback
		}
		return patterns
	}
	both := read("areas", []string{"*"})
	send := read("send_areas", both)
	accept := read("accept_areas", both)
	link.SendAreas = validAreas(send...)
	link.AcceptAreas = validAreas(accept...)
	link.SendSets = setPatterns(send)
	link.AcceptSets = setPatterns(accept)
}

// validAreas compiles patterns that are already known to be valid.
func validAreas(patterns ...string) route.Areas {
	areas, _ := route.ParseAreas(patterns)
	return areas
}

func parseAreaPattern(pattern string) (string, error) {
	_, err := route.ParseAreas([]string{pattern})
	if err != nil || !canMatch(strings.TrimPrefix(pattern, "!")) {
		return "", fmt.Errorf(`%q can match no area; `+
			`areas are FNS.<NETWORK>.<KIND> and SET.<NAME>, so write such as "FNS.DEMO.*", "FNS.*.LOOKUP", `+
			`"!FNS.*.UPDATE" or "SET.SHOP"`, pattern)
	}
	return pattern, nil
}

// canMatch reports whether the pattern could match the area of some set or network. A
// network's name has no dot, so it is enough to try each dot-separated part of the
// pattern as the name.
func canMatch(pattern string) bool {
	areas := validAreas(pattern)
	for part := range strings.SplitSeq(pattern, ".") {
		for _, filler := range []string{"", "x"} {
			network, err := fnsl.ParseNetwork(strings.ReplaceAll(part, "*", filler))
			if err == nil && matchesNetwork(areas, network) {
				return true
			}
		}
	}
	return canMatchSet(pattern) || strings.EqualFold(pattern, change.TimedTags)
}

func matchesNetwork(areas route.Areas, network fnsl.Network) bool {
	return matchesArea(areas, record.Area(network, fnsl.Certificate))
}
