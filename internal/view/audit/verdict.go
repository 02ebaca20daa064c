package audit

import (
	"bytes"
	"cmp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// compare ranks two versions as a node does.
func compare(a, b *fnsl.Record) int {
	return cmp.Or(a.UID.Compare(b.UID), bytes.Compare(a.Digest[:], b.Digest[:]))
}

// judge compares a probe's outcome with what the server should have said.
func (na *networkAudit) judge(p *probe) fault {
	upTo, withdrawn := na.Withdrawn[p.name]
	// Players need the other kinds of record, even if they are withdrawn.
	isOptional := p.name.Kind() == fnsl.Lookup || p.name.Kind() == fnsl.Status
	shouldBeAbsent := p.nonexistent || (withdrawn && isOptional)
	switch {
	case p.notFound && shouldBeAbsent:
		return fault{}
	case p.record == nil && p.nonexistent:
		return faultf(p.fault.verdict, "asked for an address that does not exist: %s", p.fault.detail)
	case p.record == nil:
		return p.fault
	case withdrawn && p.record.UID.Compare(upTo) > 0:
		return faultf(Differing, "has %s, which is newer than this node's withdrawal of %s", p.record.UID, upTo)
	case withdrawn:
		return faultf(Stale, "still serves %s, which is withdrawn", p.record.UID)
	}
	return na.judgeCopy(p.record)
}

// judgeCopy compares a valid copy with the reference.
func (na *networkAudit) judgeCopy(got *fnsl.Record) fault {
	want := na.reference(got.Name)
	order := got.UID.Compare(want.UID)
	switch {
	case order < 0:
		return faultf(Stale, "has %s, not %s", got.UID, want.UID)
	case order > 0:
		return faultf(Differing, "has %s, which is newer than this node's %s", got.UID, want.UID)
	case got.Digest != want.Digest:
		return faultf(Differing, "has other content under the same UID, %s", got.UID)
	case got.Expired(na.now):
		return expired(got)
	}
	if got.Kind == fnsl.Update {
		statusName := fnsl.StatusName(got.Network, got.Name.Platform())
		announced := na.reference(statusName).PlayerVersion
		if got.PlayerVersion.Compare(announced) < 0 {
			return faultf(Stale, "carries Player %s, but the status record announces %s", got.PlayerVersion, announced)
		}
	}
	return fault{}
}

func expired(record *fnsl.Record) fault {
	return faultf(Expired, "the %s record expired on %s, so Players refuse it; renew it with sign",
		record.Kind, record.Expires.Format(fnsl.DateLayout))
}
