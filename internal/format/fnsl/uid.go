package fnsl

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// UIDSize is the length of a UID in bytes.
const UIDSize = 16

// A UID identifies one version of a record (FNSL 6). Its bytes sort as the
// versions rank: the date as the number yyyymmdd (4 bytes), the serial (6), the
// author (4) and the last four digits (2), numbers big-endian. The zero UID
// ranks below all others, and its text is empty.
type UID [UIDSize]byte

const maxSerial = 9_999_999_999

// ParseUID reads a UID such as #a101-20041231-0000000001-9537.
func ParseUID(s string) (UID, error) {
	uid, ok := parseUID(s)
	if !ok {
		return UID{}, fmt.Errorf("%s is not a UID; allowed: %s", quote(s), uniqueID.Allowed)
	}
	return uid, nil
}

func parseUID(s string) (UID, bool) {
	if len(s) != 30 || s[0] != '#' || s[5] != '-' || s[14] != '-' || s[25] != '-' {
		return UID{}, false
	}
	author := s[1:5]
	day, dayOK := grammar.ParseNumber(s[6:14], 99999999)
	serial, serialOK := grammar.ParseNumber(s[15:25], maxSerial)
	tail, tailOK := grammar.ParseNumber(s[26:], 9999)
	date, dateOK := calendarDate(int(day/10000), time.Month(day/100%100), int(day%100))
	if !grammar.Alphanumerics.HoldsAll(author) || !dayOK || !dateOK || !serialOK || !tailOK {
		return UID{}, false
	}
	return newUID(date, serial, author, uint16(tail)), true
}

func newUID(date time.Time, serial uint64, author string, tail uint16) (u UID) {
	year, month, day := date.Date()
	binary.BigEndian.PutUint32(u[0:], uint32(year*10000+int(month)*100+day))
	binary.BigEndian.PutUint16(u[4:], uint16(serial>>32))
	binary.BigEndian.PutUint32(u[6:], uint32(serial))
	copy(u[10:14], author)
	binary.BigEndian.PutUint16(u[14:], tail)
	return u
}

func (u UID) day() int       { return int(binary.BigEndian.Uint32(u[0:])) }
func (u UID) serial() uint64 { return binary.BigEndian.Uint64(u[2:]) & (1<<48 - 1) }
func (u UID) tail() uint16   { return binary.BigEndian.Uint16(u[14:]) }

func (u UID) String() string {
	if u == (UID{}) {
		return ""
	}
	return fmt.Sprintf("#%s-%08d-%010d-%04d", u.Author(), u.day(), u.serial(), u.tail())
}

// Compare returns -1, 0 or +1 as u ranks below, with or above other.
func (u UID) Compare(other UID) int { return bytes.Compare(u[:], other[:]) }

// Date returns 00:00 UTC of the day on which the record was edited.
func (u UID) Date() time.Time {
	day := u.day()
	return time.Date(day/10000, time.Month(day/100%100), day%100, 0, 0, 0, 0, time.UTC)
}

// Next returns the UID for the version after u, by the same author: the first
// serial of today or, if u is dated today or later, the serial after u's.
func (u UID) Next(now time.Time) UID {
	author := u.authorOrDefault()
	today := now.UTC().Truncate(24 * time.Hour)
	switch {
	case today.After(u.Date()):
		return newUID(today, 1, author, 0)
	case u.serial() == maxSerial:
		return newUID(u.Date().AddDate(0, 0, 1), 1, author, 0)
	}
	return newUID(u.Date(), u.serial()+1, author, 0)
}

// At returns the UID by u's author for an instant: its date and, as the serial,
// its time as hhmmss and four decimals, both in UTC. A later instant gives a
// greater UID, without any need to know the earlier ones.
func (u UID) At(now time.Time) UID {
	now = now.UTC()
	clock := uint64(now.Hour()*10000 + now.Minute()*100 + now.Second())
	return newUID(now, clock*10000+uint64(now.Nanosecond()/100_000), u.authorOrDefault(), 0)
}

func (u UID) authorOrDefault() string {
	if u == (UID{}) {
		return "0000"
	}
	return u.Author()
}

// Author returns the four characters that say who edited the record.
func (u UID) Author() string { return string(u[10:14]) }

// WithAuthor returns u with another author.
func (u UID) WithAuthor(author string) (UID, error) {
	if len(author) != 4 || !grammar.Alphanumerics.HoldsAll(author) {
		return UID{}, fmt.Errorf("%s is not an author; allowed: four letters or digits, such as a101", quote(author))
	}
	copy(u[10:14], author)
	return u, nil
}

// MarshalText returns the UID as a record spells it.
func (u UID) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText undoes MarshalText.
func (u *UID) UnmarshalText(text []byte) (err error) {
	*u = (UID{})
	if len(text) > 0 {
		*u, err = ParseUID(string(text))
	}
	return err
}
