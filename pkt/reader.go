package pkt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	defaultMaxTextSize = 16 << 20
	// maxNameRead admits the over-long names and subjects of sloppy programs,
	// while a packet that has lost its framing is still noticed.
	maxNameRead    = 255
	readBufferSize = 32 << 10
)

// ReadError says where in a packet reading failed. If the packet just ends
// early, it wraps [io.ErrUnexpectedEOF].
type ReadError struct {
	Offset int64 // in bytes from the start of the packet
	Err    error
}

func (e *ReadError) Error() string { return fmt.Sprintf("at byte offset %d: %v", e.Offset, e.Err) }

// Unwrap returns the cause.
func (e *ReadError) Unwrap() error { return e.Err }

// LimitError says that a message's text is longer than [Reader.MaxTextSize]. It
// comes wrapped in a [ReadError].
type LimitError struct{ Limit int }

func (e *LimitError) Error() string {
	return fmt.Sprintf("a message text is over the limit of %d bytes; the sender must split it", e.Limit)
}

// Reader reads the messages of one packet in turn.
type Reader struct {
	// MaxTextSize is the most bytes of text that a message may have.
	// Zero means 16 MiB.
	MaxTextSize int

	in     *bufio.Reader
	offset int64
	header Header
	err    error // ends every later call of Next
}

// NewReader reads the header of the packet in r. Its errors, like those of
// [Reader.Next], are of type [*ReadError].
func NewReader(r io.Reader) (*Reader, error) {
	reader := &Reader{in: bufio.NewReaderSize(&stickyReader{r: r}, readBufferSize)}
	start, err := reader.in.Peek(HeaderSize)
	var packed packedHeader
	copy(packed[:], start)
	if len(start) >= atType+2 && packed.word(atType) != packetType {
		return nil, &ReadError{atType, fmt.Errorf("not a type 2 packet: its header gives type %d", packed.word(atType))}
	}
	if err != nil {
		return nil, reader.cutShort(len(start), "in its header", err)
	}
	reader.skip(HeaderSize)
	reader.header = packed.unpack()
	return reader, nil
}

// Header returns the packet's header.
func (r *Reader) Header() Header { return r.header }

// Next returns the next message, which is the caller's to keep.
//
// It returns [io.EOF] only once it has read the terminator and the rest of the
// input, so a checksum at the end of that input has been tested by then. A
// packet may break anywhere: apply none of it before that.
func (r *Reader) Next() (*Message, error) {
	if r.err != nil {
		return nil, r.err
	}
	m, err := r.readMessage()
	r.err = err
	return m, err
}

func (r *Reader) readMessage() (*Message, error) {
	fixed, err := r.in.Peek(2)
	if err != nil {
		return nil, r.cutShort(len(fixed), "without its terminator", err)
	}
	switch messageType := binary.LittleEndian.Uint16(fixed); messageType {
	case packetType:
	case 0:
		r.skip(2)
		return nil, r.readPadding()
	default:
		return nil, &ReadError{r.offset, fmt.Errorf("the packet is damaged: "+
			"found %#04x where a message or the terminator should start", messageType)}
	}

	if fixed, err = r.in.Peek(messageHeaderSize); err != nil {
		return nil, r.cutShort(len(fixed), "in a message header", err)
	}
	word := func(i int) uint16 { return binary.LittleEndian.Uint16(fixed[2*i:]) }
	m := &Message{
		From:       NetNode{Node: word(1), Net: word(3)},
		To:         NetNode{Node: word(2), Net: word(4)},
		Attributes: Attribute(word(5)),
		Cost:       word(6),
	}
	r.skip(messageHeaderSize)

	if m.Date, err = r.readDate(); err != nil {
		return nil, err
	}
	if m.ToName, err = r.readName("to-name"); err != nil {
		return nil, err
	}
	if m.FromName, err = r.readName("from-name"); err != nil {
		return nil, err
	}
	if m.Subject, err = r.readName("subject"); err != nil {
		return nil, err
	}
	if m.Text, err = r.readText(); err != nil {
		return nil, err
	}
	return m, nil
}

func (r *Reader) readName(field string) (string, error) {
	name, err := r.in.ReadSlice(0)
	if len(beforeNUL(name)) > maxNameRead {
		return "", &ReadError{r.offset, fmt.Errorf("the packet is damaged: a %s runs on for over %d bytes",
			field, maxNameRead)}
	}
	if err != nil {
		return "", r.cutShort(len(name), "in a "+field, err)
	}
	r.offset += int64(len(name))
	return string(name[:len(name)-1]), nil
}

func (r *Reader) readText() ([]byte, error) {
	limit := r.MaxTextSize
	if limit <= 0 {
		limit = defaultMaxTextSize
	}
	// Joining the pieces at the end allocates twice the text's size. Growing one
	// slice would allocate five times as much as the text.
	var pieces [][]byte
	for size := 0; ; {
		piece, err := r.in.ReadSlice(0)
		piece = bytes.TrimSuffix(piece, []byte{0})
		size += len(piece)
		switch {
		case size > limit:
			return nil, &ReadError{r.offset, &LimitError{limit}}
		case errors.Is(err, bufio.ErrBufferFull):
			pieces = append(pieces, bytes.Clone(piece))
		case err != nil:
			return nil, r.cutShort(size, "in a message text", err)
		case pieces == nil:
			r.offset += int64(size) + 1
			return append([]byte(nil), piece...), nil
		default:
			r.offset += int64(size) + 1
			return bytes.Join(append(pieces, piece), nil), nil
		}
	}
}

// skip passes over n bytes that have been peeked at.
func (r *Reader) skip(n int) {
	_, _ = r.in.Discard(n) // cannot fail within the buffer
	r.offset += int64(n)
}

// cutShort reports that the input ended or failed n bytes past the offset.
func (r *Reader) cutShort(n int, where string, err error) error {
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("the packet ends %s: %w", where, io.ErrUnexpectedEOF)
	}
	return &ReadError{r.offset + int64(n), err}
}

// stickyReader repeats its first error. A bufio.Reader reports an error once,
// and would lose it to a look ahead that can do without the missing bytes.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}
