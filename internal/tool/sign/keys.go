package sign

import (
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

// Nothing in a key file says what the key is for, so these guards go by what it
// has signed before.

// refuseSwappedKeys refuses a root key that has so far been used only as a network
// key, and the reverse.
func (s *Signer) refuseSwappedKeys(folder []*check.Entry, jobs []*job) error {
	if s.Force {
		return nil
	}
	samples := sampleRecords(folder, jobs)
	keys := []struct {
		key           *fnsl.PrivateKey
		role, another Role
	}{
		{key: s.RootKey, role: RootRole, another: NetworkRole},
		{key: s.NetworkKey, role: NetworkRole, another: RootRole},
	}
	for _, given := range keys {
		if given.key == nil {
			continue
		}
		roles := rolesOf(given.key.Public(), samples)
		if example := roles[given.another]; example != "" && roles[given.role] == "" {
			return fmt.Errorf("the keys look swapped: --%s-key is the %s key of %s, so nothing was written; "+
				"correct the flags, or give --force",
				given.role, given.another, example)
		}
	}
	return nil
}

// sampleRecords returns enough records to show the roles of keys, without the
// cost of verifying every address.
func sampleRecords(folder []*check.Entry, jobs []*job) (samples []*check.Entry) {
	records := slices.Clone(folder)
	for _, j := range jobs {
		if j.draft != nil && j.draft.signed && j.name.Kind() != fnsl.Lookup {
			if record := readRecord(j.Draft); record != nil {
				records = append(records, record)
			}
		}
	}
	hasLookup := map[fnsl.Network]bool{}
	for _, record := range records {
		if record.Kind != fnsl.Lookup || !hasLookup[record.Network] {
			samples = append(samples, record)
		}
		if record.Kind == fnsl.Lookup {
			hasLookup[record.Network] = true
		}
	}
	return samples
}

// rolesOf returns, for each role that key has had, a record that shows it.
func rolesOf(key *fnsl.PublicKey, samples []*check.Entry) map[Role]fnsl.Name {
	roles := map[Role]fnsl.Name{}
	for _, record := range samples {
		signed := record.Verify(key)
		if signed && record.Kind.RootSigned() {
			roles[RootRole] = record.Name
		}
		signedAsNetwork := signed && !record.Kind.RootSigned()
		announced := record.NetworkKey != nil && record.NetworkKey.ID() == key.ID()
		if signedAsNetwork || announced {
			roles[NetworkRole] = record.Name
		}
	}
	return roles
}

// warnOfKeyChanges warns of the consequences of signing with other keys than before.
func (s *Signer) warnOfKeyChanges(folder []*check.Entry, jobs []*job) {
	for _, j := range ofKind(jobs, fnsl.Certificate) {
		if j.Outcome == Signed || j.Outcome == Requested {
			warnOfCachedCertificate(j)
		}
	}
	signed := slices.DeleteFunc(slices.Clone(jobs), func(j *job) bool { return j.Outcome != Signed })
	for _, j := range ofKind(signed, fnsl.Certificate) {
		s.warnOfCertificate(j, folder)
	}
	changesRootKey := func(j *job) bool {
		return j.name.Kind().RootSigned() && j.held != nil && !j.held.Verify(s.RootKey.Public())
	}
	if i := slices.IndexFunc(signed, changesRootKey); i >= 0 {
		signed[i].warnf("this root key did not sign the version that was replaced; " +
			"if the key is new, nodes refuse what it signs until root_keys lists it")
	}
	if i := slices.IndexFunc(signed, func(j *job) bool { return !j.name.Kind().RootSigned() }); i >= 0 {
		s.warnOfOtherKey(signed[i], folder)
	}
}

func warnOfCachedCertificate(j *job) {
	if former := j.held; former != nil && former.NetworkKey != nil && former.NetworkKey.ID() != j.announces.ID() {
		j.warnf("the network key changes: Players keep the former certificate for at least its TTL of %d minutes, "+
			"and meanwhile refuse what the new key signed; "+
			"the safe order is in docs/how-to/keys.md, \"Changing the network key\"", former.TTL)
	}
}

func (s *Signer) warnOfCertificate(j *job, folder []*check.Entry) {
	key := j.announces
	if key.ID() == s.RootKey.Public().ID() {
		j.warnf("the root key is also the network key; make the network its own with keygen")
	}
	stranded := slices.DeleteFunc(slices.Clone(folder), func(e *check.Entry) bool {
		return e.Network != j.name.Network() || e.Kind.RootSigned() || e.Verify(key)
	})
	if len(stranded) > 0 {
		j.warnf("this certificate strands %d of the records in %s, such as %s: "+
			"its key did not sign them; sign the whole folder with that key",
			len(stranded), s.Out, stranded[0].Name)
	}
}

// warnOfOtherKey warns of a record that the folder's certificate does not vouch
// for. That is a mistake unless a new certificate is on its way.
func (s *Signer) warnOfOtherKey(j *job, folder []*check.Entry) {
	var certificate *check.Entry
	for _, e := range folder {
		if e.Name != fnsl.CertificateName(j.name.Network()) {
			continue
		}
		if certificate == nil || e.UID.Compare(certificate.UID) > 0 {
			certificate = e
		}
	}
	if certificate != nil && certificate.NetworkKey.ID() != s.NetworkKey.Public().ID() {
		j.warnf("%s in %s announces another network key; "+
			"what was signed now will be refused until a certificate announces this one, "+
			"and by Players for the former's TTL of %d minutes more", certificate.Name, s.Out, certificate.TTL)
	}
}
