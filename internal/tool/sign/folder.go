package sign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

// maxFindings bounds the warnings across records for one draft, since a
// certificate can be at odds with every address of its network.
const maxFindings = 10

// checkTogether refuses drafts that are each valid but cannot all be meant.
func (s *Signer) checkTogether(jobs []*job) error {
	drafts := make(map[fnsl.Name]string, len(jobs))
	var keyOwner fnsl.Network
	for _, j := range jobs {
		if other, taken := drafts[j.name]; taken {
			return fmt.Errorf("%s and %s are both drafts of %s; remove one", other, j.Draft, j.name)
		}
		drafts[j.name] = j.Draft

		kind := j.name.Kind()
		usesNetworkKey := kind == fnsl.Certificate || !kind.RootSigned()
		if s.NetworkKey == nil || !usesNetworkKey {
			continue
		}
		keyOwner = cmp.Or(keyOwner, j.name.Network())
		if keyOwner != j.name.Network() {
			return fmt.Errorf("the drafts are of networks %s and %s, and each network has a key of its own; sign them apart",
				keyOwner, j.name.Network())
		}
	}
	return nil
}

func (s *Signer) checkBinaryHasOneUse(jobs []*job) error {
	if s.Binary == "" {
		return nil
	}
	updates, unread := 0, 0
	for _, j := range jobs {
		if j.draft == nil {
			unread++
		} else if j.draft.kind() == fnsl.Update {
			updates++
		}
	}
	if updates > 1 || updates+unread == 0 {
		return fmt.Errorf("--binary is for one update, and the drafts hold %d; "+
			"without it, each takes the installer beside its draft", updates)
	}
	return nil
}

// readRecord returns nil unless path holds a valid record. Any other file has
// no UID to outrank and nothing worth keeping.
func readRecord(path string) *check.Entry {
	entry, _ := check.Read(path)
	return entry
}

// readFolder returns the records in s.Out, which need not exist.
func (s *Signer) readFolder(ctx context.Context) ([]*check.Entry, error) {
	if _, err := os.Stat(s.Out); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	files, err := recordfile.Records.Find(s.Out)
	if err != nil {
		return nil, err
	}
	records := make([]*check.Entry, len(files))
	inParallel(ctx, len(files), func(i int) { records[i] = readRecord(files[i]) })
	return slices.DeleteFunc(records, func(e *check.Entry) bool { return e == nil }), ctx.Err()
}

// compareWithFolder ends a job whose record is in the folder already, since a
// new UID would send it to every mirror again.
func (s *Signer) compareWithFolder(j *job) {
	held := readRecord(j.File)
	j.held = held
	if held == nil {
		return
	}
	j.previous = newer(j.previous, held.UID)
	switch {
	case s.isRequest(j.name.Kind()):
		return
	case j.previous != held.UID, s.UID.Compare(held.UID) > 0, s.overrules(held.UID):
		return
	case held.Expired(s.Now), !held.Verify(s.key(j.name.Kind()).Public()):
		return
	}
	same := *j.draft
	same.set("UID", held.UID.String())
	// A record that is due is renewed, unless that would gain nothing.
	renews := fnsl.NeedsRenewal(held.Expires, s.Now) && held.Expires.Before(j.expires)
	if j.defaultExpiry && !renews {
		same.set("EXPIRATION", held.Expires.Format(fnsl.DateLayout))
	}
	if record, err := same.preview(); err == nil && record.Digest == held.Digest {
		j.Outcome = Unchanged
		j.UID = held.UID
		j.expires = held.Expires
	}
}

// withSigned returns the folder's records as the jobs have left them.
func withSigned(before []*check.Entry, jobs []*job) (after []*check.Entry) {
	replaced := map[fnsl.Name]bool{}
	for _, j := range jobs {
		if j.Outcome == Signed {
			replaced[j.name] = true
			after = append(after, j.written)
		}
	}
	for _, e := range before {
		if !replaced[e.Name] {
			after = append(after, e)
		}
	}
	return after
}

// warnAcrossRecords adds each of the folder's findings to the first draft that it involves.
func warnAcrossRecords(folder []*check.Entry, jobs []*job) {
	byName := map[fnsl.Name]*job{}
	found := map[*job]int{}
	for _, j := range jobs {
		if j.Outcome == Signed || j.Outcome == Unchanged {
			byName[j.name] = j
		}
	}
	for _, finding := range check.Together(folder) {
		var j *job
		for _, record := range finding.Records {
			j = cmp.Or(j, byName[record.Name])
		}
		if j == nil {
			continue
		}
		found[j]++
		switch {
		case found[j] <= maxFindings:
			j.Warnings = append(j.Warnings, finding.Fault)
		case found[j] == maxFindings+1:
			j.warnf("there is more of this kind; fnsrelay check lists it all")
		}
	}
}
