package mirror

import (
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// file is one name in the mirror: what should be there, how the backend
// differs from that, and how the repair went.
type file struct {
	store.Version
	want []byte // the content; nil if the file should not exist

	// heldBack marks a status record that waits for its update record. Any
	// correctly signed status record in its place stays there meanwhile.
	heldBack bool
	// filteredOut marks a name outside the mirror's filter, which an earlier
	// filter may have let in. Its file is removed only if it was withdrawn.
	filteredOut bool
	// fromMail says that the change came from a link and was not published here.
	fromMail bool
	// applied says that the backend has confirmed this version before, so that a
	// comparison only looks for later damage.
	applied bool
	// restored says that the name was once withdrawn, so that the same content may
	// have been written and removed before. It is only set for a bucket.
	restored bool

	// fault is the result of the comparison. It is empty if the file is right.
	fault findings.Fault
	// superseded says that the file was not compared, because the log has a
	// later entry for its name.
	superseded bool
	// unverified says that the backend holds a well-formed record that the store
	// cannot verify. It may be a later one, signed with a key that the store
	// lacks. It is only set in safe mode.
	unverified bool

	staged stagedFile
	// err is why the file could not be compared or repaired.
	err error
}

// needsRepair reports whether the file differs in a way that may be repaired.
func (f *file) needsRepair() bool {
	switch f.fault {
	case "", findings.Newer, findings.Doubtful:
		return false
	default:
		return f.err == nil
	}
}

func (f *file) needsWriting() bool  { return f.needsRepair() && f.want != nil }
func (f *file) needsRemoving() bool { return f.needsRepair() && f.want == nil }
func (f *file) hasFailed() bool     { return f.err != nil }

// markAbsent records that the backend has no file of this name.
func (f *file) markAbsent() {
	if f.want != nil {
		f.fault = findings.Missing
	}
}

// filter returns the files for which keep is true, in a new slice.
func filter(files []*file, keep func(*file) bool) []*file {
	var kept []*file
	for _, f := range files {
		if keep(f) {
			kept = append(kept, f)
		}
	}
	return kept
}

func failAll(files []*file, err error) {
	for _, f := range files {
		f.err = err
	}
}

// isRecordName reports whether a file name is the canonical name of a record.
func isRecordName(fileName string) bool {
	parsed, err := fnsl.ParseName(fileName)
	return err == nil && string(parsed) == fileName
}
