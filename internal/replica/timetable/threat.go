package timetable

import (
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// threat is a reason why a waiting record may never be served. A UID is the time
// of signing, so any later signature of the version before it outranks it.
type threat int

const (
	noThreat threat = iota
	// outranked means that the version that is held is already the newer.
	outranked
	// renewable means that the version that is held falls due for renewal first.
	renewable
)

// threatFrom compares the waiting record with a version of it that is held.
func (s slot) threatFrom(held *store.Version) threat {
	if held.Digest == s.inner.Digest {
		return noThreat
	}
	if held.Compare(&s.inner) > 0 {
		return outranked
	}
	// Renewal does not bring back a withdrawn record.
	if !held.Withdrawn && fnsl.NeedsRenewal(held.Expires, s.at) {
		return renewable
	}
	return noThreat
}

// onRecord keeps the threats up to date as ordinary records are stored.
func (t *Timetable) onRecord(_ *store.Tx, stored *store.Version) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s, waits := t.waiting[stored.Name]; waits {
		s.threat = s.threatFrom(stored)
		t.waiting[stored.Name] = s
	}
}

// Threats lists the waiting records that will not, or may not, be served at their time.
type Threats struct {
	// Outranked records are older than the version that is held.
	Outranked []change.Name
	// Renewable records will be outranked if the version that is held is renewed
	// when that falls due.
	Renewable []change.Name
}

// Threats returns the threatened records, sorted by name.
func (t *Timetable) Threats(tx *store.Tx) Threats {
	t.mu.Lock()
	defer t.mu.Unlock()
	var threats Threats
	rekeyings := map[fnsl.Network]time.Time{}
	for name, s := range t.waiting {
		if s.threat == noThreat || t.isRekeyedFirst(tx, name, s.at, rekeyings) {
			continue
		}
		if s.threat == outranked {
			threats.Outranked = append(threats.Outranked, name)
		} else {
			threats.Renewable = append(threats.Renewable, name)
		}
	}
	slices.Sort(threats.Outranked)
	slices.Sort(threats.Renewable)
	return threats
}

// isRekeyedFirst reports whether the version that is held will be under a former
// key by a time, so that its UID no longer counts. rekeyings caches the time at
// which each network's key changes. The caller holds t.mu.
func (t *Timetable) isRekeyedFirst(tx *store.Tx, name change.Name, at time.Time, rekeyings map[fnsl.Network]time.Time) bool {
	if held, _ := tx.Index.Record(name); tx.Keys.IsFormer(&held) {
		return true
	}
	if record.KindOf(name).RootSigned() {
		return false
	}
	network := record.NetworkOf(name)
	rekeyed, cached := rekeyings[network]
	if !cached {
		certificate := t.waiting[record.CertificateOf(network)]
		next := scheduledKey(tx, network, certificate.at)
		if next != nil && change.KeyID(next.ID()) != tx.Keys.StatementKey(name.Area()) {
			rekeyed = certificate.at
		}
		rekeyings[network] = rekeyed
	}
	return !rekeyed.IsZero() && !rekeyed.After(at)
}
