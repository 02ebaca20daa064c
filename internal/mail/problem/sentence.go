package problem

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// String returns the problem as a sentence, or "" if there is no problem. It
// does not escape text from outside.
func (p Problem) String() string { return os.Expand(sentences[p.Code], p.field) }

// Sentences returns the sentence of each problem.
func Sentences(problems []Problem) []string {
	all := make([]string, len(problems))
	for i, p := range problems {
		all[i] = p.String()
	}
	return all
}

func (p Problem) field(placeholder string) string {
	switch placeholder {
	case "node":
		return p.Node.String()
	case "label":
		return Label(p.Node, p.NodeName)
	case "subject":
		return p.Subject
	case "count":
		return strconv.Itoa(p.Count)
	case "s":
		return pluralEnding(p.Count)
	case "want":
		return strconv.Itoa(p.Want)
	case "unsent":
		return p.unsent()
	case "release":
		return strconv.FormatUint(p.Release, 10)
	case "percent":
		return strconv.Itoa(p.Percent)
	case "time":
		return p.Time.UTC().Format(time.DateTime + " MST")
	case "duration":
		return p.Duration.Round(time.Second).String()
	case "days":
		return fmt.Sprintf("%.0f", p.Duration.Hours()/24)
	case "names":
		return FirstFew(p.Names)
	case "detail":
		return p.Detail
	case "causes":
		return strings.Join(Sentences(p.Causes), "; ")
	}
	return "${" + placeholder + "}"
}

// unsent says what waits for a link.
func (p Problem) unsent() string {
	switch {
	case p.Count == 0:
		return Plural(p.Files, "spooled file")
	case p.Files == 0:
		return Plural(p.Count, "change")
	}
	return Plural(p.Files, "spooled file") + " and " + Plural(p.Count, "more change")
}

// Label returns an address with its name, if it has one.
func Label(address pkt.Address, name string) string {
	if name == "" {
		return address.String()
	}
	return fmt.Sprintf("%s (%s)", address, name)
}

// Plural returns a count and its noun.
func Plural(count int, noun string) string {
	return strconv.Itoa(count) + " " + noun + pluralEnding(count)
}

func pluralEnding(count int) string {
	if count == 1 {
		return ""
	}
	return "s"
}

// FirstFew lists the first three names, and an ellipsis if there are more.
func FirstFew(names []string) string {
	const maxListed = 3
	if len(names) <= maxListed {
		return strings.Join(names, ", ")
	}
	return strings.Join(names[:maxListed], ", ") + ", …"
}
