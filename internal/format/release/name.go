package release

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/setname"
)

// Name is the name of a set.
type Name = setname.Name

// ParseName checks the name of a set.
func ParseName(text string) (Name, error) { return setname.Parse(text) }

// Format is what the publisher has checked a tree to be. Nodes only pass it on,
// so they take formats that they do not know.
type Format string

// The formats that this version can check.
const (
	Files     Format = "files"
	FSDL      Format = "fsdl"
	Phonebook Format = "phonebook"
)

// ParseFormat reads the name of a format that this version can check.
func ParseFormat(text string) (Format, error) {
	format := Format(strings.ToLower(text))
	if slices.Contains([]Format{Files, FSDL, Phonebook}, format) {
		return format, nil
	}
	return "", fmt.Errorf("%.40q is no format; use files, fsdl or phonebook", text)
}
