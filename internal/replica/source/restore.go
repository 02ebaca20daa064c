package source

import (
	"encoding/binary"
	"maps"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
)

// restorer decides which files an operator has put back in order to undo a
// withdrawal. It keeps each for a moment, to see whether the rest of the
// directory is coming back with it.
type restorer struct {
	guard      *guard
	now        func() time.Time
	candidates map[string]restoreCandidate // by file name
}

// restoreCandidate is a file of a withdrawn record that may have been put back.
type restoreCandidate struct {
	deletedAt int64 // in Unix nanoseconds; zero if unknown
	seenAt    time.Time
}

// addCandidates picks the files of withdrawn records that were seen to be deleted
// earlier, or that the watcher saw arrive. A file that was there all along, was
// rewritten by a tool, or has only moved is no candidate. It must be called
// before the files are marked as seen.
func (r *restorer) addCandidates(index *fileIndex, seen []seenFile, results []intake.Result) {
	var sources []*fileIndex
	justDeleted := map[change.Name]entry{}
	for i, file := range seen {
		name := results[i].Version.Name
		if results[i].Outcome == intake.Applied || name == "" {
			continue
		}
		v, found := index.tx.Index.Record(name)
		if !found || !v.Withdrawn {
			continue
		}
		if sources == nil {
			sources = index.allSources()
			for _, other := range sources {
				maps.Copy(justDeleted, other.deletedByRecord())
			}
		}
		_, isMoving := justDeleted[name]
		if isMoving || anyHolds(sources, name) {
			continue
		}
		deletedAt := index.gone.Get([]byte(file.name))
		hasJustArrived := file.watched && index.state().Scanned && !index.isPresent(file.name)
		if deletedAt == nil && !hasJustArrived {
			continue
		}
		r.candidates[file.name] = restoreCandidate{deletedAt: decodeDeletionTime(deletedAt), seenAt: r.now()}
	}
}

// decodeDeletionTime reads a value of the gone table. An older node saved no time.
func decodeDeletionTime(value []byte) int64 {
	if len(value) != 8 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(value))
}

// forgetAccidents takes the files that came back by a mass change out of the gone
// table. One that the intake cannot take yet would otherwise pass for put back on
// purpose when it is offered again, long after.
func (r *restorer) forgetAccidents(index *fileIndex, seen []seenFile) {
	if index.gone.Len() == 0 {
		return
	}
	mayRestore := r.rule(index)
	for _, file := range seen {
		key := []byte(file.name)
		if value := index.gone.Get(key); value != nil && !mayRestore(decodeDeletionTime(value)) {
			index.gone.Delete(key)
		}
	}
}

// rule returns a test of whether a file that was deleted at some time, and is
// back now, may restore its record.
func (r *restorer) rule(index *fileIndex) func(deletedAt int64) bool {
	state := index.state()
	allowed := state.Alarm == 0 && !index.tx.Generation().Stale
	hadMassChange := state.hadMassChange(r.now())
	return func(deletedAt int64) bool {
		isDeliberate := !hadMassChange || deletedAt > state.MassChangeAt
		return allowed && isDeliberate
	}
}

// takeDue removes the candidates that have waited for minAge, and returns those
// that were not part of a mass change.
func (r *restorer) takeDue(index *fileIndex, minAge time.Duration) []string {
	now := r.now()
	mayRestore := r.rule(index)
	// A backup may be in the middle of being copied over the directory.
	isCopying := now.Sub(r.guard.burst.lastCopy) < minAge
	var files []string
	for file, candidate := range r.candidates {
		waited := now.Sub(candidate.seenAt)
		if waited < minAge {
			continue
		}
		if isCopying && waited < maxWaitForPause {
			continue
		}
		delete(r.candidates, file)
		if mayRestore(candidate.deletedAt) {
			files = append(files, file)
		}
	}
	return files
}
