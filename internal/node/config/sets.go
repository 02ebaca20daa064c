package config

import (
	"cmp"
	"fmt"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Set is a set that the node carries, or all whose names match a pattern.
type Set struct {
	sets.Rule
	Mirrors []pkt.Address // whom release --wait asks; none: the direct links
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
	if rule := c.SetRules().For(name); rule != nil {
		return &c.Sets[slices.IndexFunc(c.Sets, func(set Set) bool { return set.Pattern == rule.Pattern })]
	}
	return nil
}

// HasOnlySets reports whether the node has no key that could verify a record.
func (c *Config) HasOnlySets() bool {
	return len(c.Sets) > 0 && len(c.RootKeys) == 0 && len(c.Networks) == 0
}

func setPlace(i int) place { return top.key("set").item(i) }

func (c *Config) readSets(root *table) {
	for _, t := range root.sections("set") {
		t.require("name", `"shop"`)
		t.require("keys", `["shop.pub.pem"]`)
		if bytes, ok := t.values["max_size"].(int64); ok {
			t.values["max_size"] = strconv.FormatInt(bytes, 10)
		}
		set := Set{Mirrors: many(t, "mirrors", c.parseAddress), Rule: sets.Rule{
			Pattern: one(t, "name", ParseSetPattern),
			Keys:    manyKeys(t, "keys", publisher.ParsePublicKeys),
			Mirror:  one(t, "mirror", t.parsePath),
			MaxSize: cmp.Or(one(t, "max_size", parseSetSize), sets.DefaultMaxSize),
		}}
		if t.isEmptyList("keys") {
			t.refuse("keys", `nobody could release the set; list a public key, such as one from "fnsrelay keygen publisher"`)
		}
		if set.Pattern != "" && slices.ContainsFunc(c.Sets, func(other Set) bool { return other.Pattern == set.Pattern }) {
			t.refuse("name", "set %s is listed twice; merge the two tables", set.Pattern)
		}
		c.Sets = append(c.Sets, set)
	}
}

// ParseSetPattern checks the name of a set, in which "*" may stand for anything.
func ParseSetPattern(text string) (string, error) {
	if _, err := release.ParseName(strings.ReplaceAll(text, "*", "x")); err != nil {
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

// checkSetMirrors refuses a link in a place that has another use. Unlike other
// paths it is not followed, since it leads into the node's own trees.
func (c *Config) checkSetMirrors(r *reader) {
	for i, set := range c.Sets {
		if set.Mirror == "" {
			continue
		}
		p := setPlace(i).key("mirror")
		for _, dir := range c.directories() {
			if dir.path != "" && (isBelow(dir.path, set.Mirror) && !set.IsPattern() || dir.path == set.Mirror) {
				r.fault(p, "%s is, or holds, %s; give the set a path of its own", set.Mirror, dir.role)
			}
		}
		for j, other := range c.Sets {
			if j != i && other.Mirror != "" && !other.IsPattern() && isBelow(set.Mirror, other.Mirror) {
				r.fault(p, "%s is, or lies in, the mirror of set %s; give each a path of its own", set.Mirror, other.Pattern)
			}
		}
	}
}

func isBelow(path, dir string) bool { return strings.HasPrefix(path+"/", dir+"/") }

// setPatterns returns those of a link's areas that speak of sets, in upper case.
func setPatterns(patterns []string) (ofSets []string) {
	for _, pattern := range patterns {
		if pattern = strings.ToUpper(pattern); change.IsSetTag(strings.TrimPrefix(pattern, "!")) || change.IsTimedTag(pattern) {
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

// Names reports whether the link's areas send a set by more than a bare "*".
func (l *Link) Names(a change.Area) bool { return l.Sends(a) && l.names(a) }

func (l *Link) names(a change.Area) bool {
	return validAreas(slices.DeleteFunc(slices.Clone(l.SendSets), isExclusion)...).Match(a.String())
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

func (r *review) sets() {
	for i, set := range r.Sets {
		if set.Mirror != "" && isBelow(set.Mirror, r.StateDir) {
			r.warn(setPlace(i).key("mirror"), "the mirror is inside the state directory, which a web server should not enter and a wipe removes; move it out")
		}
		if set.Mirror != "" && r.Path == ServiceConfig && !withinAny(path.Dir(set.Mirror), serviceWritable) {
			r.warn(setPlace(i).key("mirror"), `the systemd unit, as shipped, may write only in %s and %s; move the mirror, or add ReadWritePaths=%s with "systemctl edit fnsrelay"`,
				ServiceStateDir, ServiceDataDir, path.Dir(set.Mirror))
		}
		for j := range r.Links {
			link := &r.Links[j]
			a := change.SetArea(release.Name(set.Pattern))
			if unheard := len(link.Peers) == 0 || r.IsCarriedByHand(link); unheard && !set.IsPattern() && link.Sends(a) && !link.Names(a) {
				r.warn(linkPlace(j), `set %s goes to %s only once that has written back that it takes it; to send it unasked, set areas = ["*", %q]`,
					set.Pattern, link.Address, a)
			}
		}
	}
}
