package config

import (
	"cmp"
	"fmt"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Set is a set that the node carries, or all whose names match a pattern.
type Set struct {
	sets.Rule
	Mirrors []pkt.Address // the nodes that release --wait asks; if empty, the direct links
	Release ReleaseDefaults
}

// ReleaseDefaults are a publisher's defaults for the flags of release.
type ReleaseDefaults struct {
	Exclude []scan.Pattern
	Links   scan.LinkPolicy
	Archive bool
}

// SetRules returns which sets the node carries.
func (c *Config) SetRules() (rules sets.Rules) {
	for _, set := range c.Sets {
		rules = append(rules, set.Rule)
	}
	return rules
}

// Set returns the settings of a set, or nil if the node does not carry it.
func (c *Config) Set(name release.Name) *Set {
	rule := c.SetRules().For(name)
	if rule == nil {
		return nil
	}
	i := slices.IndexFunc(c.Sets, func(set Set) bool { return set.Pattern == rule.Pattern })
	return &c.Sets[i]
}

// HasOnlySets reports whether the node has no key that could verify a record.
func (c *Config) HasOnlySets() bool {
	return len(c.Sets) > 0 && len(c.RootKeys) == 0 && len(c.Networks) == 0
}

func (c *Config) readSets(root *table) {
	for _, t := range root.sections("set") {
		t.require("name", `"shop"`)
		t.require("keys", `["shop.pub.pem"]`)
		t.numberAsText("max_size")
		var set Set
		set.Mirrors = readList(t, "mirrors", c.parseAddress)
		set.Release = ReleaseDefaults{
			Exclude: readList(t, "exclude", scan.ParsePattern),
			Links:   readValue(t, "links", scan.ParseLinkPolicy),
			Archive: t.flag("archive", false),
		}
		set.Rule = sets.Rule{
			Pattern: readValue(t, "name", ParseSetPattern),
			Keys:    readKeys(t, "keys", publisher.ParsePublicKeys),
			Mirror:  readValue(t, "mirror", t.parsePath),
			MaxSize: cmp.Or(readValue(t, "max_size", parseSetSize), sets.DefaultMaxSize),
			Keep:    readKeep(t),
		}
		set.readMirrorKeys(t)
		if t.isEmptyList("keys") {
			t.refuse("keys", `nobody could release the set; `+
				`list a public key, such as one from "fnsrelay keygen publisher"`)
		}
		samePattern := func(other Set) bool { return other.Pattern == set.Pattern }
		if set.Pattern != "" && slices.ContainsFunc(c.Sets, samePattern) {
			t.refuse("name", "set %s is listed twice; merge the two tables", set.Pattern)
		}
		c.Sets = append(c.Sets, set)
	}
}

// readMirrorKeys reads the keys that concern the set's mirror.
func (set *Set) readMirrorKeys(t *table) {
	set.OutsideLinks = t.flag("outside_links", false)
	set.InPlace = t.flag("in_place", false)
	if set.InPlace && !t.given("mirror") {
		t.refuse("in_place", "the set has no mirror; give it one, or remove this key")
	}

	set.OnRelease = readList(t, "on_release", verbatim)
	if len(set.OnRelease) == 0 {
		return
	}
	program := set.OnRelease[0]
	switch {
	case !t.given("mirror"):
		t.refuse("on_release", "it runs when the mirror switches, and the set has none; give it one, or remove this key")
	case !t.isList("on_release") || program == "":
		t.refuse("on_release", `no shell is used; write the program and each argument apart, `+
			`as in ["/usr/local/bin/purge-cache", "--all"]`)
	case strings.Contains(program, "/"):
		set.OnRelease[0], _ = parseAt(t.reader, t.keyPath.key("on_release"), program, t.parsePath)
	}
}

func readKeep(t *table) int {
	const want = "a number of releases from 1 to 1000, without quotes"
	keep, isGiven := lookup[int64](t, "keep", want)
	if !isGiven {
		return sets.DefaultKeep
	}
	if keep < 1 || keep > 1000 {
		t.refuse("keep", "%d is out of range; write %s", keep, want)
	}
	return int(keep)
}

// ParseSetPattern checks the name of a set, in which "*" may stand for anything.
func ParseSetPattern(text string) (string, error) {
	if _, err := release.ParseName(strings.ReplaceAll(text, "*", "x")); err != nil {
		// Parse again, so that the error quotes the text as it was written.
		_, err = release.ParseName(text)
		return "", err
	}
	return text, nil
}

func parseSetSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size == 0 || size > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, fmt.Errorf(`%q is not a size; write a number of bytes, or such as "500MB" or "64GiB"`, text)
	}
	return int64(size), nil
}

// checkSetMirrors refuses a set's mirror whose path has another use. The mirror is a
// symbolic link into the node's own trees, so unlike other paths it is not resolved.
func (c *Config) checkSetMirrors(r *reader) {
	for i, set := range c.Sets {
		if set.Mirror == "" {
			continue
		}
		p := setEntry(i).key("mirror")
		for _, dir := range c.directories() {
			if dir.path == "" {
				continue
			}
			holdsDir := isBelow(dir.path, set.Mirror) && !set.IsPattern()
			if holdsDir || dir.path == set.Mirror {
				r.fault(p, "%s is, or holds, %s; give the set a path of its own", set.Mirror, dir.role)
			}
		}
		for j, other := range c.Sets {
			if j != i && other.Mirror != "" && !other.IsPattern() && isBelow(set.Mirror, other.Mirror) {
				r.fault(p, "%s is, or lies in, the mirror of set %s; give each a path of its own",
					set.Mirror, other.Pattern)
			}
		}
	}
}

func isBelow(path, dir string) bool { return strings.HasPrefix(path+"/", dir+"/") }

// setPatterns returns those of a link's area patterns that name sets or timed
// records, in upper case.
func setPatterns(patterns []string) (ofSets []string) {
	for _, pattern := range patterns {
		pattern = strings.ToUpper(pattern)
		if change.IsSetTag(strings.TrimPrefix(pattern, "!")) || change.IsTimedTag(pattern) {
			ofSets = append(ofSets, pattern)
		}
	}
	return ofSets
}

func canMatchSet(pattern string) bool {
	name, isSet := strings.CutPrefix(strings.ToUpper(pattern), change.SetTag(""))
	_, err := ParseSetPattern(strings.ToLower(name))
	return isSet && err == nil
}

func isExclusion(pattern string) bool { return strings.HasPrefix(pattern, "!") }

// Names reports whether the link sends an area and names it explicitly, rather than
// matching it with a bare "*".
func (l *Link) Names(a change.Area) bool { return l.Sends(a) && l.names(a) }

func (l *Link) names(a change.Area) bool {
	included := slices.DeleteFunc(slices.Clone(l.SendSets), isExclusion)
	return validAreas(included...).Match(a.String())
}

// SetsTakenFrom returns the patterns of the sets' areas that may come in by a link.
func (c *Config) SetsTakenFrom(l *Link) (patterns []string) {
	for _, set := range c.Sets {
		tag := change.SetTag(set.Pattern)
		if l.AcceptAreas.Match(tag) {
			patterns = append(patterns, tag)
			continue
		}
		for _, accepted := range l.AcceptSets {
			if narrower, _ := path.Match(tag, accepted); narrower {
				patterns = append(patterns, accepted)
			}
		}
	}
	for _, accepted := range l.AcceptSets {
		if len(patterns) > 0 && isExclusion(accepted) {
			patterns = append(patterns, accepted)
		}
	}
	return patterns
}
