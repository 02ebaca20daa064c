package sets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/route"
)

// Writer is a set as a publisher on this node uses it. While it is in use,
// nothing is collected.
type Writer struct{ *Set }

func (w Writer) hold(d time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.busyUntil = w.now().Add(d)
}

// Prepare brings the set's status up to date for a draft.
func (w Writer) Prepare() error {
	w.hold(time.Minute)
	if view(w.Set, func() bool { return len(w.Releases.unfinished(w.now())) == 0 }) && !w.doubted.Load() && !w.objects.Damaged() {
		return nil // and so does not wait for a tree that is being written
	}
	w.tending.Lock()
	defer w.tending.Unlock()
	return errors.Join(w.reassess(), w.finish())
}

// Explain adds the mend to an error from reading the set's objects.
func (w Writer) Explain(err error) error {
	if errors.Is(err, tree.ErrMissing) || errors.Is(err, objects.ErrDamaged) {
		return fmt.Errorf("%w; run \"fnsrelay verify\", and then this command again", w.suspect(err))
	}
	return err
}

// Missing makes a Workbench an objects.Destination.
func (w Writer) Missing(ids ...tree.ID) ([]bool, error) {
	w.hold(time.Minute)
	w.arriving.RLock()
	defer w.arriving.RUnlock()
	return w.objects.Missing(ids...)
}

// Upload stores objects for a release that is yet to be signed.
func (w Writer) Upload(runs []objects.Block) error { return w.objects.Add(runs, math.MaxInt64) }

// Commit takes in a release whose objects have been uploaded. The caller puts it
// in the log. Entering one again finishes what an error has left undone.
func (w Writer) Commit(r *release.Signed) error {
	defer w.hold(0)
	if err := w.shelf.Admit(&r.Release); err != nil {
		return err
	}
	w.arriving.RLock()
	defer w.arriving.RUnlock()
	if latest := view(w.Set, w.latest); latest != nil && latest.trusted && latest.ID.Compare(r.ID) > 0 {
		return fmt.Errorf("release %d of %s came in meanwhile; run the command again to follow it", latest.Serial, w.Name)
	}
	if !r.Withdraws() {
		whole := true
		if err := tree.Survey(w.Reader(), r.Root, func(tree.Ref) { whole = false }); err != nil {
			return w.Explain(err)
		} else if !whole {
			return w.Explain(tree.ErrMissing)
		}
	}
	_, err := w.note(r, route.Trail{}, entered)
	return err
}

func (s *Set) latest() *held { return s.Releases.latest() }

const memoFile = "memo"

// StatCache returns what the last scan left for the next. Losing it costs only time.
func (w Writer) StatCache() scan.StatCache {
	saved, _ := os.ReadFile(filepath.Join(w.dir, memoFile))
	memo := make(scan.StatCache, len(saved)/8)
	for i := range memo {
		memo[i] = binary.BigEndian.Uint64(saved[8*i:])
	}
	return memo
}

// SaveStatCache saves a scan's memo, unsynced: a damaged one matches no file.
func (w Writer) SaveStatCache(memo scan.StatCache) error {
	encoded := make([]byte, 0, 8*len(memo))
	for _, digest := range memo {
		encoded = binary.BigEndian.AppendUint64(encoded, digest)
	}
	return os.WriteFile(filepath.Join(w.dir, memoFile), encoded, 0o600)
}
