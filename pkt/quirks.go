package pkt

import (
	"bytes"
	"errors"
	"io"
	"strings"
)

// This file holds what a Reader tolerates beyond the specification.

const (
	// maxDateRead fits a date with a four-digit year.
	maxDateRead = len("02 Jan 2006  15:04:05")
	// dateLookAhead reaches well past the longest names and subject.
	dateLookAhead = 4 << 10
	// maxRubbish fits what a transfer in 128-byte blocks leaves in the last one.
	maxRubbish = 127
	// maxPadding is far more than the largest block of a transfer or a disk.
	maxPadding = 1 << 20
	padding    = "\x00\x1a \r\n"
)

var messageStart = []byte{packetType, 0}

// readDate reads the date field. It should have 20 bytes, but some programs
// pack a date of another length as a plain string, and only what follows tells
// that from a padded field.
func (r *Reader) readDate() (string, error) {
	size := dateLength + 1
	ahead, err := r.in.Peek(size)
	if bytes.IndexByte(ahead, 0) != dateLength {
		ahead, err = r.in.Peek(dateLookAhead)
		date, rest, _ := bytes.Cut(ahead, []byte{0})
		isPlainString := len(date) < len(ahead) && len(date) <= maxDateRead
		partial := err == nil
		if isPlainString && isRestOfMessage(rest, partial) && !isPaddedInLastMessage(date, rest) {
			size = len(date) + 1
		}
	}
	if len(ahead) < size {
		return "", r.cutShort(len(ahead), "in a date", err)
	}
	date := string(bytes.TrimRight(beforeNUL(ahead[:size]), " "))
	r.skip(size)
	return date, nil
}

// isRestOfMessage reports whether b holds two names, a subject and a text, and
// then another message or the end of the packet. If b is only the start of the
// input, the text and what follows it may lie beyond.
func isRestOfMessage(b []byte, partial bool) bool {
	fields := bytes.SplitN(b, []byte{0}, 5)
	if len(fields) < 5 {
		return partial && len(fields) == 4
	}
	after := fields[4]
	if isEnd(after) || bytes.HasPrefix(after, messageStart) {
		return true
	}
	return partial && len(after) < len(messageStart)
}

// isPaddedInLastMessage resolves an ambiguity in a packet's last message. The NULs
// that pad a short date could be read as empty names, and an empty text as the
// terminator. It reports whether the padded reading fits, which is then preferred.
func isPaddedInLastMessage(date, rest []byte) bool {
	rest, filled := bytes.CutPrefix(rest, make([]byte, max(0, dateLength-len(date))))
	fields := bytes.SplitN(rest, []byte{0}, 5)
	return filled && len(date) < dateLength && len(fields) == 5 && isEnd(fields[4])
}

func isEnd(b []byte) bool {
	return bytes.HasPrefix(b, []byte{0, 0}) && len(bytes.TrimLeft(b, padding)) == 0
}

// readPadding reads what follows the terminator, and returns io.EOF if it is
// harmless. More mail there, appended without removing the terminator or cut
// off by a zeroed block, would otherwise be lost unnoticed.
func (r *Reader) readPadding() error {
	errMoreData := &ReadError{r.offset, errors.New("the packet is damaged: more data follows its terminator")}
	next, _ := r.in.Peek(HeaderSize)
	isPacket := len(next) == HeaderSize && (*packedHeader)(next).word(atType) == packetType
	if isPacket || bytes.HasPrefix(next, messageStart) {
		return errMoreData
	}
	end := r.offset + maxPadding
	for rubbish := 0; rubbish <= maxRubbish && r.offset <= end; r.offset++ {
		c, err := r.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return io.EOF
		}
		if err != nil {
			return &ReadError{r.offset, err}
		}
		if strings.IndexByte(padding, c) < 0 {
			rubbish++
		}
	}
	return errMoreData
}
