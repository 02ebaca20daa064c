package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

const (
	concurrentRequests = 8
	maxDetailBytes     = 300 // a detail may quote a server
)

// A networkAudit is the state of one network's audit while it runs.
type networkAudit struct {
	*Auditor
	now        time.Time
	networkKey *fnsl.PublicKey
	probes     []*probe
	references map[fnsl.Name]*fnsl.Record // the newest valid copies seen
	warnings   []string
	// unreachable holds the error of each server that did not respond. Such a server
	// is not asked again, so that it costs one timeout and not one for each record.
	unreachable sync.Map
}

// A probe asks one directory for one record.
type probe struct {
	name        fnsl.Name
	at          fnsl.Server
	role        Role
	nonexistent bool // the address should not exist

	// The result is either a valid copy of the record or a fault.
	record   *fnsl.Record
	fault    fault
	notFound bool // a Player would take the response to mean that there is no such record
}

// A fault is what is wrong with one response. The zero fault means that nothing is.
type fault struct {
	verdict Verdict
	detail  string
}

func faultf(verdict Verdict, format string, args ...any) fault {
	detail := fmt.Sprintf(format, args...)
	return fault{verdict: verdict, detail: printable.Clip(detail, maxDetailBytes)}
}

func (na *networkAudit) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(na.warnings, warning) {
		na.warnings = append(na.warnings, warning)
	}
}

// probePair returns the probes of a primary and a B directory.
func (na *networkAudit) probePair(name fnsl.Name, directories fnsl.Directories) []*probe {
	primary := &probe{name: name, at: fnsl.Server{Directory: directories.Primary}, role: Primary}
	b := &probe{name: name, at: fnsl.Server{Directory: directories.B}, role: B}
	if host := primary.host(); host == b.host() {
		na.warn("the primary and B %s directories share the host %s, so they fail together", name.Kind(), host)
	}
	return []*probe{primary, b}
}

// runProbes sends the probes concurrently, and keeps their results for the report.
func (na *networkAudit) runProbes(ctx context.Context, probes []*probe) {
	var requests errgroup.Group
	requests.SetLimit(concurrentRequests)
	for _, p := range probes {
		requests.Go(func() error {
			p.record, p.fault = na.fetchAndVerify(ctx, p)
			if na.Progress != nil {
				na.Progress()
			}
			return nil
		})
	}
	_ = requests.Wait() // Failures are kept in the probes.
	for _, p := range probes {
		if p.record != nil {
			na.updateReference(p.record)
		}
	}
	na.probes = append(na.probes, probes...)
}

// fetchAndVerify fetches a copy and checks it on its own, as a Player would.
func (na *networkAudit) fetchAndVerify(ctx context.Context, p *probe) (*fnsl.Record, fault) {
	if err, ok := na.unreachable.Load(p.server()); ok {
		return nil, faultf(Unreachable, "%v", err)
	}
	status, body, err := p.fetch(ctx)
	switch {
	case errors.Is(err, errTooLarge):
		return nil, faultf(Differing, "%v", err)
	case err != nil:
		na.unreachable.Store(p.server(), err)
		return nil, faultf(Unreachable, "%v", err)
	case status == http.StatusNotFound && p.at.Program != "":
		return nil, faultf(Missing, "status 404, which a Player takes from a lookup program as a failure, not as error 704")
	case status == http.StatusNotFound:
		p.notFound = true
		return nil, faultf(Missing, "status 404")
	case status != http.StatusOK && status != http.StatusCreated:
		return nil, faultf(Unreachable, "status %d; the Player takes only 200 and 201, and follows no redirect", status)
	}

	record, err := fnsl.Parse(body)
	if err != nil {
		return nil, faultf(Differing, "not a valid record: %v", err)
	}
	noSuchAddress := p.role == LookupServer && record.Name == fnsl.ErrorName(p.name.Network(), 704)
	switch {
	case record.Name != p.name && !noSuchAddress:
		return nil, faultf(Differing, "the answer is %s", record.Name)
	case record.Kind.RootSigned() && !slices.ContainsFunc(na.RootKeys, record.Verify):
		return nil, faultf(BadSignature, "not signed by a trusted root key")
	case !record.Kind.RootSigned() && !record.Verify(na.networkKey):
		return nil, faultf(BadSignature, "the %s record is not signed by the certificate's key", record.Kind)
	case noSuchAddress && record.Expired(na.now):
		return nil, expired(record)
	case noSuchAddress:
		p.notFound = true
		return nil, faultf(Missing, "error 704")
	}
	return record, fault{}
}

// updateReference keeps a valid copy if it is the newest seen so far.
func (na *networkAudit) updateReference(record *fnsl.Record) {
	if best := na.references[record.Name]; best == nil || compare(record, best) > 0 {
		na.references[record.Name] = record
	}
}

// reference returns the record that every server should have, or nil.
func (na *networkAudit) reference(name fnsl.Name) *fnsl.Record {
	return cmp.Or(na.Held[name], na.references[name])
}
