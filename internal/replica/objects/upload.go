package objects

import (
	"context"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// Destination is a store, perhaps in another process. Its methods are called
// from several goroutines.
type Destination interface {
	Missing(...tree.ID) ([]bool, error)
	Upload([]Block) error
}

// LimitedDestination is a Destination that makes room by deleting something of
// value. It should not do so for an upload that cannot fit anyway.
type LimitedDestination interface {
	Destination
	// SpareRoom returns how many bytes of blocks fit without deleting anything.
	SpareRoom() int64
	// MakeRoom makes room for so many bytes, or else fails and deletes only the upload.
	MakeRoom(bytes int64) error
}

// Upload gives a destination those of the objects from produce that it lacks.
// They are compressed on several cores and stored in the order of their making,
// which is the order in which they will be sent and written out.
//
// Once a LimitedDestination runs out of spare room, the remaining objects are only
// measured. If it can make room for them, produce is called a second time.
func Upload(ctx context.Context, to Destination, produce func(tree.Put) error) error {
	limited, _ := to.(LimitedDestination)
	unsent, err := upload(ctx, to, limited, produce)
	if err != nil || unsent == 0 {
		return err
	}
	if err := limited.MakeRoom(unsent); err != nil {
		return err
	}
	_, err = upload(ctx, to, nil, produce)
	return err
}

// upload returns the size of the blocks that were beyond the spare room of limit,
// which may be nil.
func upload(ctx context.Context, to Destination, limit LimitedDestination, produce func(tree.Put) error) (unsent int64, err error) {
	group, ctx := errgroup.WithContext(ctx)
	u := &uploader{
		to:     to,
		limit:  limit,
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
	err = group.Wait()
	return u.unsent.Load(), err
}

type uploader struct {
	to    Destination
	limit LimitedDestination // nil if to is to be sent everything
	ctx   context.Context
	group *errgroup.Group
	queue chan chan Block // the results of the compressions, in order

	chunks, pages *Batch
	recent        map[tree.ID]bool // objects that may not have reached the destination yet
	unsent        atomic.Int64     // the size of the blocks that were only measured
}

func (u *uploader) put(id tree.ID, object []byte) error {
	const maxRecent = 1 << 16
	if u.recent[id] {
		return nil
	}
	// An object that is only measured never reaches the destination, and would count twice.
	if len(u.recent) >= maxRecent && u.unsent.Load() == 0 {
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
	var size int64
	for result := range u.queue {
		if block := <-result; block != nil {
			blocks = append(blocks, block)
			size += int64(len(block))
		}
		if size < enough {
			continue
		}
		if u.unsent.Load() > 0 || u.limit != nil && size > u.limit.SpareRoom() {
			u.unsent.Add(size)
		} else if err := u.to.Upload(blocks); err != nil {
			return err
		}
		blocks = nil
		size = 0
	}
	if len(blocks) == 0 || u.ctx.Err() != nil {
		return context.Cause(u.ctx)
	}
	if u.unsent.Load() > 0 {
		u.unsent.Add(size)
		return nil
	}
	// The destination can tell for itself whether these fit, since no more will follow.
	return u.to.Upload(blocks)
}
