package sets

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// reservation is how long after a publisher's last request no routine
// collection runs. The publisher relies on the objects that it was told are here.
const reservation = time.Minute

// uploadState is what a History knows of the publishers that are storing objects.
type uploadState struct {
	open          int       // how many have called Begin and have not ended
	reservedUntil time.Time // covers a publisher that has yet to call Begin
}

// isUploading reports whether objects may belong to a release that is yet to be
// signed. The caller holds state.mu.
func (h *History) isUploading() bool {
	return h.upload.open > 0 || h.now().Before(h.upload.reservedUntil)
}

// expireLeases ends the leases of past uploads, unless one is under way.
func (h *History) expireLeases() {
	if !read(h.state, h.isUploading) {
		h.objects.EndLeases()
	}
}

// reserve puts off routine collections for the duration d from now.
func (h *History) reserve(d time.Duration) {
	h.expireLeases()
	h.state.mu.Lock()
	defer h.state.mu.Unlock()
	h.upload.reservedUntil = h.now().Add(d)
}

// Begin protects what is uploaded until end is called, however long that takes.
// If no release was committed by then, the next collection deletes it.
func (w Writer) Begin() (end func()) {
	upload := &w.History.upload
	w.state.mu.Lock()
	defer w.state.mu.Unlock()
	upload.open++
	return sync.OnceFunc(func() {
		w.state.mu.Lock()
		defer w.state.mu.Unlock()
		upload.open--
		if upload.open == 0 {
			*upload = uploadState{}
		}
	})
}

// Missing reports for each object whether the set lacks it.
func (w Writer) Missing(ids ...tree.ID) ([]bool, error) {
	w.History.reserve(reservation)
	w.History.arrivals.RLock()
	defer w.History.arrivals.RUnlock()
	w.History.objects.Lease(ids...)
	return w.History.objects.Missing(ids...)
}

// SpareRoom returns how many bytes may be uploaded before history has to be given up.
func (w Writer) SpareRoom() int64 {
	space := diskspace.Of(w.state.dir)
	return space.Free - marginOf(space)
}

// MakeRoom gives up history if that lets so many bytes be uploaded. If they cannot
// fit, it deletes all that was uploaded for the release.
func (w Writer) MakeRoom(bytes int64) error {
	err := w.reclaimer.makeRoom(demand{path: w.state.dir, bytes: bytes})
	return w.abandonIfFull(err)
}

// Upload stores objects for a release that is yet to be signed. If they do not
// fit, it deletes all that was uploaded for that release.
func (w Writer) Upload(blocks []objects.Block) error {
	if err := w.MakeRoom(sizeOf(blocks).stored); err != nil {
		return err
	}
	return w.abandonIfFull(w.addBlocks(blocks))
}

// abandonIfFull passes on the result of a step of an upload. If that is a full disk,
// it deletes the upload, and says how much room the release needs as a whole.
func (w Writer) abandonIfFull(err error) error {
	if !diskspace.IsFull(err) {
		return err
	}
	before := diskspace.Of(w.state.dir)
	abandonErr := w.abandonUpload()
	if shortage, ok := errors.AsType[*diskspace.ShortageError](err); ok {
		after := diskspace.Of(w.state.dir)
		needed := shortage.Needed + max(after.Free-before.Free, 0)
		// The margin is for the spool, through which the release has to pass.
		needed += min(needed, marginOf(after))
		err = &diskspace.ShortageError{Path: w.state.dir, Needed: needed, Free: after.Free}
	}
	return fmt.Errorf("cannot store the release: %w; make room there, or release less", errors.Join(err, abandonErr))
}

// addBlocks stores a batch. A pack is a little larger than its blocks, so one that
// seemed just to fit may not. It is then tried once more, with more room.
func (w Writer) addBlocks(blocks []objects.Block) error {
	err := w.History.objects.Add(blocks, math.MaxInt64)
	if !diskspace.IsFull(err) {
		return err
	}
	if roomErr := w.reclaimer.makeMoreRoom(w.state.dir); roomErr != nil {
		return errors.Join(err, roomErr)
	}
	return w.History.objects.Add(blocks, math.MaxInt64)
}

// abandonUpload deletes the uploaded objects, unless another publisher may need them.
func (w Writer) abandonUpload() error {
	if read(w.state, func() int { return w.History.upload.open }) > 1 {
		return nil
	}
	w.History.objects.EndLeases()
	return w.collectGarbage()
}
