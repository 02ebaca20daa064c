package pkt

import (
	"strings"
	"time"
)

// Message is one packed message, netmail or echomail.
type Message struct {
	// From and To are what the message header holds. For the true ends of
	// netmail, see [Message.Addresses].
	From, To   NetNode
	Attributes Attribute
	Cost       uint16
	// Date is the date as packed, less trailing spaces. See [FormatDate] and
	// [Message.Time].
	Date string

	ToName, FromName, Subject string

	// Text is verbatim, control lines included. Lines end in CR.
	Text []byte
}

// Sizes in a packed message. The lengths leave out the closing NUL.
const (
	messageHeaderSize = 14
	dateLength        = 19
	nameLength        = 35
	subjectLength     = 71
)

// Attribute is a set of message flags.
type Attribute uint16

// The flags of FTS-0001. Those from Received to Hold, FileAttached aside, mean
// something only on the system that set them.
const (
	Private Attribute = 1 << iota
	Crash
	Received
	Sent
	FileAttached
	InTransit
	Orphan
	KillSent
	Local
	Hold
	_
	FileRequest
	ReturnReceiptRequest
	IsReturnReceipt
	AuditRequest
	FileUpdateRequest
)

var attributeNames = [16]string{
	"private", "crash", "received", "sent", "file-attached", "in-transit", "orphan", "kill-sent",
	"local", "hold", "reserved", "file-request", "receipt-request", "is-receipt", "audit-request", "update-request",
}

// String names the flags that are set, separated by spaces.
func (a Attribute) String() string {
	var names []string
	for bit, name := range attributeNames {
		if a&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

// FormatDate returns the wall clock of t in the form of [Message.Date].
func FormatDate(t time.Time) string { return t.Format("02 Jan 06  15:04:05") }

// dateLayouts are the standard form, SEAdog's and their variants, each with
// runs of spaces collapsed.
var dateLayouts = []string{
	"2 Jan 06 15:04:05",
	"2 Jan 06 15:04",
	"Mon 2 Jan 06 15:04",
	"2 Jan 2006 15:04:05",
	"2 Jan 2006 15:04",
}

// Time returns when the message was written, in the zone of its TZUTC line or
// else as UTC. Two-digit years run from 1980 to 2079. It reports false if the
// date is empty or in no known form.
func (m *Message) Time() (time.Time, bool) {
	date := strings.Join(strings.Fields(m.Date), " ")
	for _, layout := range dateLayouts {
		t, err := time.ParseInLocation(layout, date, m.location())
		if err != nil {
			continue
		}
		if t.Year() < 1980 { // package time turns the century at 69
			t = t.AddDate(100, 0, 0)
		}
		return t, true
	}
	return time.Time{}, false
}

func (m *Message) location() *time.Location {
	offset, ok := m.Kludge("TZUTC")
	if !ok {
		offset, _ = m.Kludge("TZUTCINFO")
	}
	if len(offset) == len("hhmm") {
		offset = "+" + offset
	}
	t, err := time.Parse("-0700", offset)
	if err != nil {
		return time.UTC
	}
	_, seconds := t.Zone()
	return time.FixedZone("", seconds)
}
