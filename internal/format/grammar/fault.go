package grammar

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

// ErrTruncated matches the error for an empty or half-written file.
var ErrTruncated = errors.New("the file is empty or half written")

// A Fault is one way in which a document breaks the specification. Text from
// the document is clipped.
type Fault struct {
	File      string  `json:"file,omitempty"` // within a site, from its root
	Line      int     `json:"line,omitempty"` // 0 for the file as a whole
	Element   string  `json:"element,omitempty"`
	Attribute string  `json:"attribute,omitempty"`
	Value     *string `json:"value,omitempty"` // as found
	Problem   string  `json:"problem"`
	Allowed   string  `json:"allowed,omitempty"`
	Spec      string  `json:"specification,omitempty"` // that Section is of; FNSL if empty
	Section   string  `json:"section,omitempty"`

	truncated bool
}

// Message describes the fault, all but its file and line.
func (f Fault) Message() string {
	subject := strings.TrimSpace(f.Element + " " + f.Attribute)
	if f.Value != nil {
		subject += "=" + strconv.Quote(*f.Value)
	}
	message := strings.TrimSpace(subject + " " + f.Problem)
	if f.Allowed != "" {
		message += "; allowed: " + f.Allowed
	}
	if f.Section != "" {
		message += " (" + f.citedSpec() + " " + f.Section + ")"
	}
	return printable.Line(message)
}

// citedSpec returns the name of the specification. One that ends in a number
// gets a comma, to set it apart from the section's number.
func (f Fault) citedSpec() string {
	if f.Spec == "" {
		return "FNSL"
	}
	return f.Spec + ","
}

func (f Fault) String() string {
	if f.Line == 0 {
		return f.Message()
	}
	return fmt.Sprintf("line %d: %s", f.Line, f.Message())
}

// Faults lists what is wrong with a document, in the order of its lines.
type Faults []Fault

// FaultsOf returns the faults that err holds, or else err as the only one.
func FaultsOf(err error) Faults {
	if faults, ok := errors.AsType[Faults](err); ok || err == nil {
		return faults
	}
	return Faults{{Problem: err.Error()}}
}

// Error gives the first fault and counts the others.
func (faults Faults) Error() string {
	switch len(faults) {
	case 0:
		return "no faults"
	case 1:
		return faults[0].String()
	}
	return fmt.Sprintf("%s, and %d more", faults[0], len(faults)-1)
}

// Is makes errors.Is find ErrTruncated.
func (faults Faults) Is(target error) bool {
	return target == ErrTruncated && slices.ContainsFunc(faults, func(f Fault) bool { return f.truncated })
}

// Clip shortens text from a document. It returns a copy, so that a fault does
// not keep the whole document in memory.
func Clip(s string) string { return strings.Clone(printable.Clip(s, 80)) }

// Quote is Clip in quotation marks.
func Quote(s string) string { return strconv.Quote(Clip(s)) }
