// Package setname defines the valid names of file sets. It is a package of its own
// so that the log and the wire formats can name a set without depending on the
// packages that handle releases.
package setname

import (
	"fmt"
	"regexp"
)

// Name is the name of a set. It is fit for a file name and for an echo tag.
type Name string

var pattern = regexp.MustCompile(`^[a-z0-9]([a-z0-9._-]{0,48}[a-z0-9])?$`)

// Parse checks the name of a set.
func Parse(text string) (Name, error) {
	if !pattern.MatchString(text) {
		return "", fmt.Errorf(`%.60q cannot name a set; `+
			`use up to 50 lower-case letters and digits, with "-", "_" or "." between them`, text)
	}
	return Name(text), nil
}
