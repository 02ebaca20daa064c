package objects

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Destination is a store, perhaps in another process. Its methods are called
// from several goroutines.
type Destination interface {
	Missing(...tree.ID) ([]bool, error)
	Upload([]Block) error
}

// Upload gives a destination those of the objects from produce that it lacks.
// They are compressed on several cores and stored in the order of their making,
// which is the order in which they will be sent and written out.
func Upload(ctx context.Context, to Destination, produce func(tree.Put) error) error {
	group, ctx := errgroup.WithContext(ctx)
	u := &uploader{
		to:     to,
		ctx:    ctx,
		group:  group,
		queue:  make(chan chan Block, min(runtime.GOMAXPROCS(0), compressors)+1),
		chunks: new(Batch),
		pages:  new(Batch),
		recent: map[tree.ID]bool{},
	}
	group.Go(u.deliver)
	group.Go(func() error {
		defer close(u.queue)
		if err := produce(u.put); err != nil {
			return err
		}
		if err := u.send(u.chunks); err != nil {
			return err
		}
		return u.send(u.pages)
	})
	return group.Wait()
}

type uploader struct {
	to    Destination
	ctx   context.Context
	group *errgroup.Group
	queue chan chan Block // the results of the compressions, in order

	chunks, pages *Batch
	recent        map[tree.ID]bool // objects that may not have reached the destination yet
}

func (u *uploader) put(id tree.ID, object []byte) error {
	const maxRecent = 1 << 16
	if u.recent[id] {
		return nil
	}
	if len(u.recent) == maxRecent {
		clear(u.recent)
	}
	u.recent[id] = true
	batch := &u.pages
	if tree.IsChunk(object) {
		batch = &u.chunks
	}
	(*batch).Add(id, object)
	if !(*batch).Full() {
		return nil
	}
	full := *batch
	*batch = batches.Get().(*Batch)
	return u.send(full)
}

func (u *uploader) send(batch *Batch) error {
	result := make(chan Block, 1)
	select {
	case u.queue <- result:
	case <-u.ctx.Done():
		return context.Cause(u.ctx)
	}
	u.group.Go(func() error {
		defer close(result)
		defer batch.recycle()
		missing, err := u.to.Missing(batch.IDs()...)
		if err != nil {
			return err
		}
		batch.Filter(func(i int) bool { return missing[i] })
		if batch.Len() > 0 {
			result <- batch.Compress()
		}
		return nil
	})
	return nil
}

// deliver uploads several blocks at a time, since each upload costs a pack and its sync.
func (u *uploader) deliver() error {
	const enough = 4 << 20
	var blocks []Block
	size := 0
	for result := range u.queue {
		if block := <-result; block != nil {
			blocks = append(blocks, block)
			size += len(block)
		}
		if size >= enough {
			if err := u.to.Upload(blocks); err != nil {
				return err
			}
			blocks = nil
			size = 0
		}
	}
	if len(blocks) == 0 || u.ctx.Err() != nil {
		return context.Cause(u.ctx)
	}
	return u.to.Upload(blocks)
}
