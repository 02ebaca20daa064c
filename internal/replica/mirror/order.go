package mirror

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// prerequisiteOf returns the name that must be in the mirror before this one:
// the update record for a status record, or else the network's certificate.
func prerequisiteOf(name change.Name) (prerequisite change.Name, exists bool) {
	return record.Rules{}.Needs(name)
}

// addPrerequisites adds to compared files the certificates and updates that must
// be repaired before them. The order of the log is not enough for that, because
// a check goes by name, and another program may have changed the mirror.
func (w *writer) addPrerequisites(files []*file) ([]*file, error) {
	seen := map[change.Name]bool{}
	doubtful := map[change.Name]bool{}
	for _, f := range files {
		name, exists := prerequisiteOf(f.Name)
		if doubtful[name] && f.needsWriting() {
			f.fault = findings.Doubtful
		}
		if !f.needsWriting() || !exists || seen[name] || !w.takes(name.Area()) {
			continue
		}
		seen[name] = true
		w.earlyStatus.Delete(f.Name)
		prerequisite, err := w.compareLatest(name)
		switch {
		case err != nil:
			return nil, err
		case prerequisite.needsRepair() || prerequisite.hasFailed():
			files = addOrReplace(files, prerequisite)
		case prerequisite.fault == findings.Doubtful && prerequisite.want != nil:
			// Safe mode keeps the prerequisite out, so what depends on it waits too.
			f.fault = findings.Doubtful
			doubtful[name] = true
		case record.PhaseOf(f.Name) == record.Statuses:
			if err := w.holdBackIfEarly(f, name); err != nil {
				return nil, err
			}
		}
	}
	return files, nil
}

// addOrReplace appends f to files. If files has that name already, it overwrites
// that file in place, so that whoever holds the pointer sees how the repair went.
func addOrReplace(files []*file, f *file) []*file {
	i := slices.IndexFunc(files, func(other *file) bool { return other.Name == f.Name })
	if i < 0 {
		return append(files, f)
	}
	*files[i] = *f
	return files
}

// holdBackIfEarly holds a status record back if the backend's update file, which
// will stay as it is, is for an earlier version of the Frogans Player. It reads
// the file because a store that was wiped may not have that update.
func (w *writer) holdBackIfEarly(status *file, update change.Name) error {
	content, err := w.readRelated(update)
	if err != nil {
		return err
	}
	early, err := store.Read(w.store, func(tx *store.Tx) bool {
		v, genuine := w.intake.Recognise(tx, update, content)
		return genuine && v.Edition.Compare(status.Edition) < 0
	})
	if err != nil || !early {
		return err
	}
	w.earlyStatus.Store(status.Name, status.Seq)
	*status = file{Version: status.Version, heldBack: true}
	return w.compare([]*file{status}, logOrder)
}

// awaitsUpdate reports whether v is a status record whose update record the
// store lacks. The mirror need not remember such a record, because the intake
// logs it again after each update record.
func (w *writer) awaitsUpdate(tx *store.Tx, v *store.Version) bool {
	if !record.AwaitsUpdate(tx, v) {
		return false
	}
	updates := record.Area(record.NetworkOf(v.Name), fnsl.Update)
	return w.takes(updates)
}

// holdsBack reports whether v is a status record that is held back. It may be
// called without the Mirror's lock.
func (w *writer) holdsBack(tx *store.Tx, v *store.Version) bool {
	seq, _ := w.earlyStatus.Load(v.Name)
	return seq == v.Seq || w.awaitsUpdate(tx, v)
}
