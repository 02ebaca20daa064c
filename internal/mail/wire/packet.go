package wire

import (
	"bytes"
	"errors"
	"io"
	"iter"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// maxMessageSize bounds the text of a message that we read, ours or not.
const maxMessageSize = 16 << 20

// Pack returns a packet that holds the messages.
func Pack(header pkt.Header, messages ...*pkt.Message) ([]byte, error) {
	var packet bytes.Buffer
	w, err := pkt.NewWriter(&packet, header)
	if err != nil {
		return nil, err
	}
	for _, m := range messages {
		if err := w.Write(m); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return packet.Bytes(), err
}

// Unpack yields the messages of a packet, followed by an error if it is damaged.
func Unpack(packet []byte) iter.Seq2[*pkt.Message, error] {
	return func(yield func(*pkt.Message, error) bool) {
		r, err := pkt.NewReader(bytes.NewReader(packet))
		if err != nil {
			yield(nil, err)
			return
		}
		r.MaxTextSize = maxMessageSize
		for {
			m, err := r.Next()
			if errors.Is(err, io.EOF) {
				return
			}
			if !yield(m, err) || err != nil {
				return
			}
		}
	}
}
