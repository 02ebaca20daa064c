package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// A Remark is something wrong or unwise in a config file, and how to fix it.
// It never holds a password.
type Remark struct {
	File    string `json:"file"`
	Line    int    `json:"line"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`
}

func (r Remark) String() string {
	if r.Key == "" {
		return fmt.Sprintf("%s:%d: %s", r.File, r.Line, r.Message)
	}
	return fmt.Sprintf("%s:%d: %s: %s", r.File, r.Line, r.Key, r.Message)
}

// Faults is the error for a config that cannot be used: all that is wrong with
// it, in the order of the file.
type Faults []Remark

func (f Faults) Error() string { return strings.Join(lines(f), "\n") }

func sortByLine(remarks []Remark) {
	slices.SortStableFunc(remarks, func(a, b Remark) int { return cmp.Compare(a.Line, b.Line) })
}

func lines(remarks []Remark) (text []string) {
	for _, remark := range remarks {
		text = append(text, remark.String())
	}
	return text
}

var (
	// quotedInput is where the TOML decoder's messages start to quote the text.
	quotedInput = regexp.MustCompile(`(:| but got| U\+| keyword| ").*`)
	// mentionsPassword is generous, to cover a misspelt key.
	mentionsPassword = regexp.MustCompile(`(?i)pas|pw|secret`)
)

// encodingFault turns an error from fileio.DecodeText into a Remark, moving any line
// number from the message to the Line field.
func encodingFault(file string, err error) Remark {
	fault := Remark{File: file, Line: 1, Message: err.Error()}
	if _, err := fmt.Sscanf(fault.Message, "line %d:", &fault.Line); err == nil {
		_, fault.Message, _ = strings.Cut(fault.Message, ": ")
	}
	return fault
}

// syntaxFault rewords the decoder's error so that it gives a hint and quotes no value,
// since a value may be a password.
func syntaxFault(file string, text []byte, err error) Remark {
	number := 1
	if positioned, ok := errors.AsType[*toml.DecodeError](err); ok {
		number, _ = positioned.Position()
	}
	lines := strings.Split(string(text), "\n")
	line := lines[min(number, len(lines))-1]
	cause := strings.ReplaceAll(err.Error(), "toml: ", "")

	var message string
	switch {
	case strings.Contains(cause, "already") && strings.HasPrefix(strings.TrimSpace(line), "["):
		message = cause + "; write [[name]] for each network, source, mirror and link, and any other [table] once"
	case strings.Contains(cause, "already"):
		message = cause + "; remove one of the two, or start a new [[table]] between them"
	case mentionsPassword.MatchString(line):
		message = "not valid TOML; " + syntaxHint(line)
	default:
		message = "not valid TOML (" + quotedInput.ReplaceAllString(cause, "") + "); " + syntaxHint(line)
	}
	return Remark{File: file, Line: number, Message: message}
}

func syntaxHint(line string) string {
	switch {
	case strings.ContainsAny(line, "“”‘’„"):
		return `replace the typographic quotes with straight ones (")`
	case strings.Contains(line, "\u00a0"):
		return "replace the no-break space with a plain one"
	case strings.Contains(line, `\`):
		return "put text that holds a backslash in 'single quotes'"
	case strings.HasPrefix(strings.TrimSpace(line), "["):
		return "write a table's heading as [name] or [[name]], alone on its line"
	}
	return `write key = "text" or key = ["text", "text"], and close each quote and bracket, here or above`
}
