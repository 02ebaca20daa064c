package binkp

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	commandBit = 0x8000
	maxPayload = 0x7fff
)

// A command is the first byte of a command frame, or one of the two values
// below zero.
type command int

const (
	mNul command = iota
	mAdr
	mPwd
	mFile
	mOK
	mEOB
	mGot
	mErr
	mBsy
	mGet
	mSkip

	// These are our own, and are sent only on a Channel. Their argument is binary.
	mPart    command = 64 // a part of a message, of which more follows
	mMessage command = 65 // a whole message, or its last part

	fileData  command = -1 // a data frame
	noCommand command = -2 // a command frame with nothing in it
)

var commandNames = [...]string{
	"M_NUL", "M_ADR", "M_PWD", "M_FILE", "M_OK", "M_EOB", "M_GOT", "M_ERR", "M_BSY", "M_GET", "M_SKIP",
}

func (c command) String() string {
	if c == fileData {
		return "file data"
	}
	if c < 0 || int(c) >= len(commandNames) {
		return fmt.Sprintf("command %d", int(c))
	}
	return commandNames[c]
}

// A frame holds either a command with its text, or data.
type frame struct {
	command command
	text    string
	data    []byte // valid until the next read
}

type frameReader struct {
	r      io.Reader
	buffer [maxPayload]byte
}

// read returns the next frame. If a data frame is cut short, the part that arrived is
// returned with the error, so that it need not be sent again.
func (fr *frameReader) read() (frame, error) {
	if _, err := io.ReadFull(fr.r, fr.buffer[:2]); err != nil {
		return frame{command: noCommand}, err
	}
	header := binary.BigEndian.Uint16(fr.buffer[:])
	n, err := io.ReadFull(fr.r, fr.buffer[:header&maxPayload])
	switch {
	case header&commandBit == 0:
		return frame{command: fileData, data: fr.buffer[:n]}, err
	case err != nil || n == 0:
		return frame{command: noCommand}, err
	}
	c := command(fr.buffer[0])
	if c == mPart || c == mMessage {
		return frame{command: c, data: fr.buffer[1:n]}, nil
	}
	text, _, _ := bytes.Cut(fr.buffer[1:n], []byte{0})
	return frame{command: c, text: string(text)}, nil
}

func appendCommand(b []byte, c command, text string) []byte {
	text = text[:min(len(text), maxPayload-1)]
	b = binary.BigEndian.AppendUint16(b, commandBit|uint16(1+len(text)))
	b = append(b, byte(c))
	return append(b, text...)
}

func appendData(b, data []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(len(data)))
	return append(b, data...)
}

// askOffset in M_FILE asks the receiver where to start (NR mode).
const askOffset = -1

// A fileID is how binkp tells one file from another.
type fileID struct {
	name string // unescaped, and not yet safe to create
	size int64
	time int64
}

// String is the argument of M_GOT and M_SKIP.
func (id fileID) String() string {
	return fmt.Sprintf("%s %d %d", escapeName(id.name), id.size, id.time)
}

// A position is the argument of M_FILE and M_GET.
type position struct {
	fileID
	offset int64
}

func (p position) String() string { return fmt.Sprintf("%s %d", p.fileID, p.offset) }

// parsePosition reads the argument of any command that names a file. Those
// that carry no offset get 0.
func parsePosition(f frame) (position, error) {
	var p position
	numbers := []*int64{&p.size, &p.time, &p.offset}
	if f.command == mGot || f.command == mSkip {
		numbers = numbers[:2]
	}
	fields := arguments(f.text)
	if len(fields) <= len(numbers) {
		return p, violationf("%s %s has too few arguments", f.command, quote(f.text))
	}
	for i, number := range numbers {
		var err error
		if *number, err = strconv.ParseInt(fields[1+i], 10, 64); err != nil {
			return p, violationf("%s has %s in place of a number", f.command, quote(fields[1+i]))
		}
	}
	p.name = unescapeName(fields[0])
	var lowestOffset int64
	if f.command == mFile {
		lowestOffset = askOffset
	}
	switch {
	case len(p.name) > maxNameLength:
		return p, violationf("%s has a name of %d bytes, over the limit of %d", f.command, len(p.name), maxNameLength)
	case p.size < 0, p.offset > p.size, p.offset < lowestOffset:
		return p, violationf("%s has offset %d in a file of %d bytes", f.command, p.offset, p.size)
	}
	return p, nil
}

// arguments splits a command's text at spaces. It does not use strings.Fields, because
// some mailers leave other white space in a file name unescaped.
func arguments(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ' ' })
}

func escapeName(name string) string {
	var b strings.Builder
	for _, c := range []byte(name) {
		if c <= ' ' || c > '~' || c == '\\' {
			fmt.Fprintf(&b, `\x%02x`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// unescapeName decodes \xHH and the older \HH. Any other backslash stands for
// itself.
func unescapeName(text string) string {
	var b strings.Builder
	for text != "" {
		c, rest := text[0], text[1:]
		if digits := strings.TrimPrefix(rest, "x"); c == '\\' && len(digits) >= 2 {
			if value, err := strconv.ParseUint(digits[:2], 16, 8); err == nil {
				c = byte(value)
				rest = digits[2:]
			}
		}
		b.WriteByte(c)
		text = rest
	}
	return b.String()
}
