package pkt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strings"
)

var errClosed = errors.New("the packet is already closed")

// Writer writes one type 2+ packet. It buffers, so the packet is whole only
// once Close has returned nil.
type Writer struct {
	out    *bufio.Writer
	closed bool
}

// NewWriter starts a packet on w. Type 2+ has no room for domains.
func NewWriter(w io.Writer, h Header) (*Writer, error) {
	packed, err := h.pack()
	if err != nil {
		return nil, err
	}
	out := bufio.NewWriterSize(w, 32<<10)
	if _, err := out.Write(packed[:]); err != nil {
		return nil, err
	}
	return &Writer{out: out}, nil
}

// Write adds m to the packet and keeps no reference to it.
//
// Names are cut to 35 bytes, the subject to 71 and the date to 19, since other
// tossers refuse a whole packet over a longer one. A message that holds a NUL
// is refused, and the packet stays usable.
func (w *Writer) Write(m *Message) error {
	if w.closed {
		return errClosed
	}
	if m.hasNUL() {
		return errors.New("a packed message cannot hold a NUL byte; encode binary data as text")
	}
	b := w.out.AvailableBuffer()
	words := [...]uint16{packetType, m.From.Node, m.To.Node, m.From.Net, m.To.Net, uint16(m.Attributes), m.Cost}
	for _, word := range words {
		b = binary.LittleEndian.AppendUint16(b, word)
	}
	// Padding with spaces suits both the tossers that read 20 bytes and those
	// that read up to the NUL.
	date := m.packedDate()
	b = append(b, date...)
	b = append(b, strings.Repeat(" ", dateLength-len(date))...)
	for _, name := range m.packedNames() {
		b = append(b, 0) // ends the previous field
		b = append(b, name...)
	}
	// A bufio.Writer repeats its first error, so checking the last call is enough.
	_, _ = w.out.Write(append(b, 0))
	_, _ = w.out.Write(m.Text)
	return w.out.WriteByte(0)
}

// Close writes the terminator and flushes. It leaves the underlying writer open.
func (w *Writer) Close() error {
	if !w.closed {
		w.closed = true
		_, _ = w.out.Write([]byte{0, 0})
	}
	return w.out.Flush()
}

// PackedSize returns how many bytes m adds to a packet. An empty packet has 60.
func (m *Message) PackedSize() int {
	size := messageHeaderSize + dateLength + 1 + len(m.Text) + 1
	for _, name := range m.packedNames() {
		size += len(name) + 1
	}
	return size
}

func (m *Message) hasNUL() bool {
	for _, s := range [...]string{m.Date, m.ToName, m.FromName, m.Subject} {
		if strings.IndexByte(s, 0) >= 0 {
			return true
		}
	}
	return bytes.IndexByte(m.Text, 0) >= 0
}

func (m *Message) packedDate() string {
	if len(m.Date) > dateLength {
		if t, ok := m.Time(); ok {
			return FormatDate(t)
		}
	}
	return clip(m.Date, dateLength)
}

func (m *Message) packedNames() [3]string {
	return [3]string{clip(m.ToName, nameLength), clip(m.FromName, nameLength), clip(m.Subject, subjectLength)}
}

func clip(s string, length int) string { return s[:min(len(s), length)] }
