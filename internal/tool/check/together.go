package check

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// A Finding is a breach of one of the duties that FNSL gives an operator. It
// is a warning: each record is valid, and the rest may be kept elsewhere.
type Finding struct {
	fnsl.Fault
	// Records are those involved, the one most likely to be wrong first.
	// The text names them, so it can be shown beside any.
	Records []*Entry
}

// A collection is the newest version of each record, and what was found there.
type collection struct {
	byName   map[fnsl.Name]*Entry
	sorted   []*Entry
	findings []Finding
}

// Together applies the rules that involve more than one record. Of
// several versions of a record, the newest counts.
func Together(entries []*Entry) []Finding {
	c := &collection{byName: make(map[fnsl.Name]*Entry, len(entries))}
	for _, e := range entries {
		if held := c.byName[e.Name]; held == nil || e.UID.Compare(held.UID) > 0 {
			c.byName[e.Name] = e
		}
	}
	c.sorted = slices.SortedFunc(maps.Values(c.byName), func(a, b *Entry) int { return cmp.Compare(a.Name, b.Name) })

	c.uidsAreUnique(entries)
	c.keysAreUnique()
	c.familiesAgree()
	for _, e := range c.sorted {
		c.serversFailApart(e)
		c.serversAreWithinReach(e)
		switch e.Kind {
		case fnsl.Setup:
			c.setupIsPublic(e)
		case fnsl.Lookup:
			c.adultsAreMarked(e)
		case fnsl.Status:
			c.statusHasItsUpdate(e)
		}
	}
	return c.findings
}

func (c *collection) report(section string, records []*Entry, format string, args ...any) {
	fault := fnsl.Fault{Problem: fmt.Sprintf(format, args...), Section: section}
	c.findings = append(c.findings, Finding{Fault: fault, Records: records})
}

func (c *collection) uidsAreUnique(entries []*Entry) {
	type use struct {
		network fnsl.Network
		uid     fnsl.UID
	}
	users := make(map[use]*Entry, len(entries))
	for _, e := range entries {
		first := users[use{e.Network, e.UID}]
		switch {
		case first == nil:
			users[use{e.Network, e.UID}] = e
		case first.Digest != e.Digest:
			c.report("6", []*Entry{e, first}, "%s has the same UID as a different record, %s; sign one of them with --uid '%s'",
				e.Name, first.Name, e.UID.Next(e.UID.Date()))
		}
	}
}

func (c *collection) keysAreUnique() {
	owners := map[fnsl.KeyID]*Entry{}
	for _, e := range c.sorted {
		if e.Kind != fnsl.Certificate {
			continue
		}
		if first := owners[e.NetworkKey.ID()]; first != nil {
			c.report("14", []*Entry{e, first}, "networks %s and %s have the same key; make each its own with keygen",
				e.Network, first.Network)
		} else {
			owners[e.NetworkKey.ID()] = e
		}
	}
}

func (c *collection) setupIsPublic(setup *Entry) {
	certificate := c.byName[fnsl.CertificateName(setup.Network)]
	if certificate != nil && certificate.private {
		c.report("7", []*Entry{setup, certificate}, "%s cannot be used, since network %s is private; hand out the certificate instead",
			setup.Name, setup.Network)
	}
}

func (c *collection) statusHasItsUpdate(status *Entry) {
	name := fnsl.UpdateName(status.Network, status.Name.Platform())
	update := c.byName[name]
	switch {
	case update == nil && len(c.sorted) > 1: // a record on its own says nothing of its folder
		c.report("3.4", []*Entry{status}, "%s announces Player %s, and %s is not here; publish the update first",
			status.Name, status.PlayerVersion, name)
	case update != nil && update.PlayerVersion.Compare(status.PlayerVersion) < 0:
		c.report("12", []*Entry{status, update}, "%s announces Player %s, but %s carries only %s; publish the update first",
			status.Name, status.PlayerVersion, name, update.PlayerVersion)
	}
}
