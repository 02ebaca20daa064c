package wire

import (
	"bytes"
	"encoding/base64"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A parcel is the text of a release, and then a run of its objects in base64.
// The run is compressed already, and a bundle's Huffman coding wins back all but
// 3% of what base64 adds.

// ObjectBatch emits the messages that carry a run.
func (c *Composer) ObjectBatch(name change.Name, release, run []byte, seenBy, path []pkt.NetNode, emit func(*pkt.Message) error) error {
	c.parcel = base64.StdEncoding.AppendEncode(append(c.parcel[:0], release...), run)
	return c.echo(name, Parcel, change.Change{Body: c.parcel}, seenBy, path, emit)
}

// BlockWithin returns about how long a run may be for its parcel to fit in room.
func BlockWithin(room int) int { return room/10*7 - 4<<10 }

// OpenObjectBatch undoes Composer.Parcel.
func OpenObjectBatch(body []byte) (release, run []byte, err error) {
	end := bytes.LastIndexByte(body, '\n') + 1
	if run, err = base64.StdEncoding.AppendDecode(nil, body[end:]); err != nil {
		return nil, nil, fmt.Errorf("the parcel was altered on the way: %w", err)
	}
	return body[:end], run, nil
}
