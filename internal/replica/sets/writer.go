package sets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/route"
)

// Writer is a set as a publisher on this node uses it. It is the
// objects.Destination of a Draft.
type Writer struct{ *Set }

// Prepare brings the set's status up to date, so that a Draft can start from it.
func (w Writer) Prepare() error {
	w.adjustReserve()
	w.History.reserve(reservation)
	if len(w.state.unfinished()) == 0 && !w.History.isDamaged() {
		// There is no need to wait for a checkout that may hold the work lock.
		return nil
	}
	w.work.Lock()
	defer w.work.Unlock()
	recoverErr := w.History.recoverFromDamage()
	surveyErr := w.History.surveyUnfinished()
	return errors.Join(recoverErr, surveyErr)
}

// Explain adds a hint for the operator to an error from reading the set's objects.
func (w Writer) Explain(err error) error {
	if !isLostObject(err) {
		return err
	}
	err = w.History.noteReadError(err)
	return fmt.Errorf("%w; run \"fnsrelay verify\", and then this command again", err)
}

// Commit takes in a release whose objects have been uploaded. The caller then
// puts it in the log. Committing it again finishes what an error left undone.
func (w Writer) Commit(r *release.Signed) error {
	defer w.History.reserve(0)
	if err := w.rules.Admit(&r.Release); err != nil {
		return err
	}
	w.History.arrivals.RLock()
	defer w.History.arrivals.RUnlock()
	latest := w.state.latest()
	if latest != nil && latest.trusted && latest.ID.Compare(r.ID) > 0 {
		return fmt.Errorf("release %d of %s came in meanwhile; run the command again to follow it", latest.Serial, w.Name)
	}
	if !r.Withdraws() {
		isWhole := true
		if err := w.History.objects.Survey(r.Root, func(tree.Ref) { isWhole = false }); err != nil {
			return w.Explain(err)
		}
		if !isWhole {
			return w.Explain(tree.ErrMissing)
		}
	}
	_, err := w.History.record(r, route.Trail{}, allObjects)
	return err
}

// The stat cache's file has the entries in any order, so that a scan can append to it. It
// is never synced, since a damaged cache merely matches no file.
const (
	statCacheFile = "memo"
	statEntrySize = 8
)

func (w Writer) statCachePath() string { return filepath.Join(w.state.dir, statCacheFile) }

// StatCache returns what earlier scans saved for the next. A cache that cannot
// be read counts as empty, which costs only time.
func (w Writer) StatCache() scan.StatCache {
	encoded, _ := os.ReadFile(w.statCachePath())
	if len(encoded)%statEntrySize != 0 {
		return nil // What was appended after a torn entry would never match.
	}
	cache := make(scan.StatCache, len(encoded)/statEntrySize)
	for i := range cache {
		cache[i] = binary.BigEndian.Uint64(encoded[statEntrySize*i:])
	}
	slices.Sort(cache)
	return cache
}

// SaveStatCache replaces the stat cache.
func (w Writer) SaveStatCache(cache scan.StatCache) error { return w.writeStatCache(cache, os.O_TRUNC) }

// ExtendStatCache adds entries to the stat cache.
func (w Writer) ExtendStatCache(added scan.StatCache) error {
	return w.writeStatCache(added, os.O_APPEND)
}

func (w Writer) writeStatCache(entries scan.StatCache, flag int) error {
	encoded := make([]byte, 0, statEntrySize*len(entries))
	for _, digest := range entries {
		encoded = binary.BigEndian.AppendUint64(encoded, digest)
	}
	file, err := os.OpenFile(w.statCachePath(), os.O_WRONLY|os.O_CREATE|flag, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(encoded)
	return errors.Join(err, file.Close())
}
