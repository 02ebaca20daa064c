package mirror

import "github.com/fnsrelay/fnsrelay/internal/replica/findings"

// Fault is findings.Fault, under the name that the verify command still uses.
type Fault = findings.Fault

// These repeat the constants of package findings for the verify command.
const (
	Unknown  = findings.Unknown
	MaxNamed = findings.MaxNamed
)

// Finding is a file that differs.
type Finding struct {
	Name   string `json:"name"`
	Fault  Fault  `json:"fault"`
	Mended bool   `json:"mended"`
}

// Findings is the result of a Check so far.
type Findings struct {
	Path     string        `json:"path"`
	Checked  int           `json:"checked"`
	Counts   map[Fault]int `json:"counts"`
	Unmended int           `json:"unmended"`
	Files    []Finding     `json:"files"`
	Error    string        `json:"error,omitempty"`
}

func newFindings(path string) Findings {
	return Findings{Path: path, Counts: map[Fault]int{}, Files: []Finding{}}
}

func (r *Findings) addFile(file findings.File, maxNamed int) {
	r.Counts[file.Fault]++
	if !file.Repaired {
		r.Unmended++
	}
	if len(r.Files) < maxNamed {
		r.Files = append(r.Files, Finding{Name: file.Name, Fault: file.Fault, Mended: file.Repaired})
	}
}
