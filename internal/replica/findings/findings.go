// Package findings describes how a mirror differs from what it should hold. A
// check of a mirror of records and a check of a file set both report in these
// terms, and "fnsrelay verify" prints them.
package findings

import (
	"encoding/json"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// Fault is the way in which one file differs. The empty Fault means that the
// file is right.
type Fault string

// The faults of either kind of mirror.
const (
	// Missing is a file that should be there and is not.
	Missing Fault = "missing"
	// Altered is a file with the wrong content, type, mode or time.
	Altered Fault = "altered"
	// Unknown is a file that belongs to no record or release.
	Unknown Fault = "unknown"
)

// Foreign is another program's file in a set's mirror in place. It is listed, but
// is not wrong and needs no repair.
const Foreign Fault = "foreign"

// The faults that only a mirror of records has.
const (
	// Withdrawn is a file that is still there though its record was withdrawn.
	Withdrawn Fault = "withdrawn"
	// Newer is a correctly signed record that is newer than the store's. It is
	// never overwritten.
	Newer Fault = "newer"
	// Doubtful is a file that differs from a store that has not caught up after
	// a wipe or a restore. It is left alone, since the file may be the right one.
	Doubtful Fault = "doubtful"
)

// MaxNamed is how many files a report names unless the operator asks for all.
const MaxNamed = 1000

// File is one file that differs.
type File struct {
	Name     string `json:"name"`
	Fault    Fault  `json:"fault"`
	Repaired bool   `json:"mended"`
}

// MarshalJSON escapes the bytes of the name that are not UTF-8, which JSON would lose.
func (f File) MarshalJSON() ([]byte, error) {
	type plain File // It lacks this method.
	f.Name = printable.UTF8(f.Name)
	return json.Marshal(plain(f))
}

// Report is the result of checking one mirror.
type Report struct {
	Path       string        `json:"path"`
	Checked    int           `json:"checked"`
	Counts     map[Fault]int `json:"counts"`
	Unrepaired int           `json:"unmended"`
	Files      []File        `json:"files"`           // may name fewer files than Counts counts
	Error      string        `json:"error,omitempty"` // why the check stopped early
}

// NewReport returns an empty report on the mirror at path.
func NewReport(path string) Report {
	return Report{Path: path, Counts: map[Fault]int{}, Files: []File{}}
}

// Add counts a file that differs. It also names the file, unless the report
// already names maxNamed files.
func (r *Report) Add(file File, maxNamed int) {
	r.Counts[file.Fault]++
	if !file.Repaired && file.Fault != Foreign {
		r.Unrepaired++
	}
	if len(r.Files) < maxNamed {
		r.Files = append(r.Files, file)
	}
}

// MarkRepaired records that every file in the report has been repaired.
func (r *Report) MarkRepaired() {
	r.Unrepaired = 0
	for i := range r.Files {
		r.Files[i].Repaired = r.Files[i].Fault != Foreign
	}
}
