package wire

import (
	"bytes"
	"encoding/base64"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// An object batch is the text of a release, then a block of its objects in base64.
// The block is compressed already, and a bundle's Huffman coding wins back all but
// 3% of what base64 adds.

// ObjectBatch emits the messages that carry a block.
func (c *Composer) ObjectBatch(
	name change.Name, release, block []byte, seenBy, path []pkt.NetNode, emit func(*pkt.Message) error,
) error {
	c.objectBatch = append(c.objectBatch[:0], release...)
	c.objectBatch = base64.StdEncoding.AppendEncode(c.objectBatch, block)
	return c.echo(name, ObjectBatch, change.Change{Body: c.objectBatch}, seenBy, path, emit)
}

// BlockWithin returns about how long a block may be for its object batch to fit
// in room bytes.
func BlockWithin(room int) int { return room/10*7 - 4<<10 }

// OpenObjectBatch undoes Composer.ObjectBatch.
func OpenObjectBatch(body []byte) (release, block []byte, err error) {
	end := bytes.LastIndexByte(body, '\n') + 1
	block, err = base64.StdEncoding.AppendDecode(nil, body[end:])
	if err != nil {
		return nil, nil, fmt.Errorf("the parcel was altered on the way: %w", err)
	}
	return body[:end], block, nil
}
