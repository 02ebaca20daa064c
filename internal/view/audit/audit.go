// Package audit looks at a network's servers from outside, as the Frogans
// Player does, and says which of them serve the current records.
package audit

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// nonexistentLookup is appended to a network's name to ask for an address that
// does not exist.
const nonexistentLookup = ".lookup.fnsrelay-audit.fnsl"

// An Auditor audits networks. Its fields say which keys to trust and which
// records to request.
type Auditor struct {
	RootKeys []*fnsl.PublicKey
	// Held has the records that a node has verified and serves. They are the
	// reference, and their lookups and platforms are audited. For any other
	// record, the reference is the newest valid copy seen.
	Held map[fnsl.Name]*fnsl.Record
	// Withdrawn has records that the node knows to be withdrawn, and up to
	// which UID. They are audited too: no server may have them.
	Withdrawn map[fnsl.Name]fnsl.UID
	Lookups   []fnsl.Name
	Platforms []string
	// Progress is called after each request, from several goroutines.
	Progress func()
}

// Hold parses a node's records into a.Held.
func (a *Auditor) Hold(records [][]byte) error {
	a.Held = make(map[fnsl.Name]*fnsl.Record, len(records))
	for _, raw := range records {
		record, err := fnsl.Parse(raw)
		if err != nil {
			return fmt.Errorf("a record in the store is damaged: %w", err)
		}
		a.Held[record.Name] = record
	}
	return nil
}

// HeldCertificates returns the certificates in a.Held, ordered by network.
func (a *Auditor) HeldCertificates() []*fnsl.Record {
	var certificates []*fnsl.Record
	for _, name := range slices.Sorted(maps.Keys(a.Held)) {
		if name.Kind() == fnsl.Certificate {
			certificates = append(certificates, a.Held[name])
		}
	}
	return certificates
}

// Network audits the servers that a certificate leads to. Their problems are in
// the report; an error means that the audit could not be done.
func (a *Auditor) Network(ctx context.Context, certificate *fnsl.Record) (Report, error) {
	switch {
	case certificate.Kind != fnsl.Certificate:
		return Report{}, fmt.Errorf("%s is not a certificate; give %s",
			certificate.Name, fnsl.CertificateName(certificate.Network))
	case !slices.ContainsFunc(a.RootKeys, certificate.Verify):
		return Report{}, fmt.Errorf("%s is not signed by a trusted root key; give the right one with --root-key",
			certificate.Name)
	}
	na := &networkAudit{Auditor: a, now: time.Now(), references: map[fnsl.Name]*fnsl.Record{}}
	certificate = na.checkCertificates(ctx, certificate)
	na.networkKey = certificate.NetworkKey
	na.checkLookupServers(ctx, certificate)
	na.checkPlatforms(ctx, certificate.Locations)
	if err := ctx.Err(); err != nil {
		return Report{}, fmt.Errorf("audit interrupted: %w", err)
	}
	return na.report(certificate.Network), nil
}

// checkCertificates checks the certificate's directories, and returns the
// certificate that a Player would end up with. That one may name other
// directories and another key than the first.
func (na *networkAudit) checkCertificates(ctx context.Context, first *fnsl.Record) *fnsl.Record {
	na.updateReference(first)
	na.runProbes(ctx, na.probePair(first.Name, first.Locations.Certificate))
	current := na.reference(first.Name)
	if moved := current.Locations.Certificate; moved != first.Locations.Certificate {
		na.runProbes(ctx, na.probePair(first.Name, moved))
	}
	return na.reference(first.Name)
}

// checkLookupServers checks the topology record, and then each server that it names.
func (na *networkAudit) checkLookupServers(ctx context.Context, certificate *fnsl.Record) {
	network := certificate.Network
	na.runProbes(ctx, na.probePair(fnsl.TopologyName(network), certificate.Locations.Topology))
	topology := na.reference(fnsl.TopologyName(network))
	if topology == nil {
		na.warn("the lookup servers were not checked, for lack of a valid topology record")
		return
	}

	names := withKnown(na.Auditor, na.Lookups, func(name fnsl.Name) (fnsl.Name, bool) {
		return name, name.Kind() == fnsl.Lookup
	})
	names = slices.DeleteFunc(names, func(name fnsl.Name) bool { return name.Network() != network })
	if len(names) == 0 {
		na.warn("the lookup servers were only checked for an answer; name some addresses to compare records")
	}
	var probes []*probe
	for _, name := range names {
		_, withdrawn := na.Withdrawn[name]
		isKnown := na.Held[name] != nil || withdrawn
		if len(na.Held) > 0 && !isKnown {
			na.warn("this node does not hold %s, so the servers were compared with each other", name)
		}
		for _, server := range topology.Servers {
			probes = append(probes, &probe{name: name, at: server, role: LookupServer})
		}
	}
	for _, server := range topology.Servers {
		probes = append(probes, &probe{
			name:        fnsl.Name(network) + nonexistentLookup,
			at:          server,
			role:        LookupServer,
			nonexistent: true,
		})
	}
	na.runProbes(ctx, probes)
}

// checkPlatforms checks the status and update record of each platform.
func (na *networkAudit) checkPlatforms(ctx context.Context, locations *fnsl.Locations) {
	network := locations.PlayerNetwork
	platforms := withKnown(na.Auditor, na.Platforms, func(name fnsl.Name) (string, bool) {
		return name.Platform(), name.Kind() == fnsl.Status && name.Network() == network
	})
	if len(platforms) == 0 {
		na.warn("status and update records were not checked; name a platform with --platform")
	}
	for _, platform := range platforms {
		name := fnsl.StatusName(network, platform)
		na.runProbes(ctx, na.probePair(name, locations.Status))
		if status := na.reference(name); status != nil {
			na.runProbes(ctx, na.probePair(fnsl.UpdateName(network, platform), status.UpdateDirectories))
		}
	}
}

// withKnown returns the items that the operator asked for, together with those
// that pick derives from the names of the held and withdrawn records. The result
// is sorted and has no duplicates.
func withKnown[T ~string](a *Auditor, asked []T, pick func(fnsl.Name) (T, bool)) []T {
	all := slices.Clone(asked)
	known := slices.Collect(maps.Keys(a.Held))
	known = slices.AppendSeq(known, maps.Keys(a.Withdrawn))
	for _, name := range known {
		if item, ok := pick(name); ok {
			all = append(all, item)
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}
