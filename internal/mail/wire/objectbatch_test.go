package wire

import (
	"bytes"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A parcel comes back as it was, and takes no more room than RunWithin allows.
func FuzzObjectBatch(f *testing.F) {
	f.Add([]byte("fnsrelay release 1\nnote été"), []byte("\x00\r\n\x8dSEEN-BY:"), uint8(15))
	f.Add([]byte{}, []byte{}, uint8(0))
	f.Fuzz(func(t *testing.T, text, run []byte, doublings uint8) {
		_, _, _ = OpenObjectBatch(run)
		run = bytes.Repeat(run[:min(len(run), 16)], 1<<(doublings%16))
		text = append(text[:min(len(text), 500):min(len(text), 500)], '\n')
		var body []byte
		size := 0
		composer := NewComposer(pkt.Address{Zone: 1, Net: 1, Node: 1}, pkt.Address{Zone: 1, Net: 1, Node: 2}, time.Now())
		err := composer.ObjectBatch(change.SetName("shop"), text, run, nil, nil, func(m *pkt.Message) error {
			payload, err := Decode(m)
			body, size = append(body, payload.Body...), size+m.PackedSize()
			return err
		})
		gotText, gotRun, openErr := OpenObjectBatch(body)
		if err != nil || openErr != nil || !bytes.Equal(gotText, text) || !bytes.Equal(gotRun, run) {
			t.Errorf("it came back as %q and %d bytes: %v, %v", gotText, len(gotRun), err, openErr)
		}
		if BlockWithin(size-1) >= len(run) {
			t.Errorf("a run of %d bytes takes %d", len(run), size)
		}
	})
}
