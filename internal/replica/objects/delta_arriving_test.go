package objects

import (
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// drain returns the blocks that a delta has ready from a position on, and their objects.
func (s *site) drain(d *Delta, position int) (blocks []Block, ids []tree.ID) {
	reader := s.Reader()
	for {
		block, next, _, err := d.Next(reader, position)
		s.must(err)
		if next == position {
			return blocks, ids
		}
		var batch Batch
		s.must(batch.open(block))
		blocks = append(blocks, block)
		ids = append(ids, batch.IDs()...)
		position = next
	}
}

func TestATreeThatIsArrivingIsSentInTheSameOrder(t *testing.T) {
	publisher := newSite(t, maxAwaited+2048, 1024)
	publisher.files[maxAwaited+100] = publisher.files[5]
	publisher.files[9000] = publisher.files[8999]
	root := publisher.upload()
	blocks, want := publisher.drain(publisher.Delta(root, tree.Ref{}, nil), 0)

	hub := newSite(t, 0, 0)
	hub.must(hub.Pin(root))
	delta := hub.Delta(root, tree.Ref{}, nil)
	delta.IsArriving = true
	var got []tree.ID
	for _, block := range blocks {
		hub.must(hub.Upload([]Block{block}))
		if len(hub.index.wantedPages) == 0 {
			_, ids := hub.drain(delta, len(got))
			got = append(got, ids...)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("sent %d objects of %d, or in another order", len(got), len(want))
	}
}
