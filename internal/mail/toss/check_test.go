package toss

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func TestLargePacketGetsMemoryOnlyIfSound(t *testing.T) {
	m := &pkt.Message{Text: bytes.Repeat([]byte("x"), 16<<10)}
	count := 2 * maxUnchecked / len(m.Text)
	sound, err := wire.Pack(pkt.Header{}, slices.Repeat([]*pkt.Message{m}, count)...)
	if err != nil {
		t.Fatal(err)
	}
	tosser, size := &Tosser{Settings: Settings{TempDir: t.TempDir()}}, int64(len(sound))
	messages, err := tosser.readMessages(bytes.NewReader(sound), size)
	if err != nil {
		t.Fatal(err)
	}
	whole := 0
	for got, err := range messages {
		if err == nil && bytes.Equal(got.Text, m.Text) {
			whole++
		}
	}
	if whole != count {
		t.Errorf("got %d of %d messages", whole, count)
	}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = tosser.readMessages(bytes.NewReader(sound[:100_000]), size)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.ErrUnexpectedEOF) || allocated > maxUnchecked {
		t.Errorf("a broken packet took %d bytes, and gave %v", allocated, err)
	}
}
