package check

import (
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/recordfile"
)

// An Entry is a record with the values that only the tools need, and without
// its bytes, since a whole folder may not fit in memory.
type Entry struct {
	*fnsl.Record
	TTL int // in minutes

	private, privateReference bool // of a certificate

	// Of a lookup record.
	address       string // in lower case
	adult         bool
	host          string // the URL of the site's directory
	family, group string
}

// Read returns the entry for a file that holds a valid record.
func Read(file string) (*Entry, error) {
	raw, err := recordfile.Read(file, fnsl.MaxSize)
	if err != nil {
		return nil, err
	}
	return Parse(raw)
}

// Parse returns the entry for a valid record.
func Parse(raw []byte) (*Entry, error) {
	record, err := fnsl.Parse(raw)
	if err != nil {
		return nil, err
	}
	doc, err := fnsl.ParseXML(raw)
	if err != nil {
		return nil, err
	}
	record.Raw = nil
	e := &Entry{Record: record}
	element := doc.Root.Child("RECORD")
	e.TTL, _ = strconv.Atoi(element.Value("TTL"))
	if certificate := element.Child("CERTIFICATE"); certificate != nil {
		e.private = certificate.Value("PRIVATE-NETWORK") == "ON"
		e.privateReference = certificate.Value("PRIVATE-REFERENCE") == "ON"
	}
	// Values are cloned, or each would keep the whole document alive.
	if lookup := element.Child("LOOKUP"); lookup != nil {
		e.address = strings.Clone(strings.ToLower(lookup.Value("ADDRESS")))
		e.adult = lookup.Value("ADULT-FILTER") == "ON"
		e.family = strings.Clone(lookup.Child("MENU").Value("FROGANS-FAMILY"))
		e.group = strings.Clone(lookup.Child("MENU").Value("FROGANS-GROUP"))
		if host := lookup.Child("HOST"); host != nil {
			e.host = strings.Clone(host.Value("FROGANS-DIRECTORY-HTTP"))
		}
	}
	return e, nil
}

// Expiry says in words that a record has expired, or when it will.
func Expiry(lastDay, now time.Time) string {
	day := lastDay.Format(fnsl.DateLayout)
	if now.Before(lastDay.AddDate(0, 0, 1)) {
		return "the record expires after " + day + ", within " + strconv.Itoa(fnsl.RenewalDays) + " days"
	}
	return "the record expired after " + day
}
