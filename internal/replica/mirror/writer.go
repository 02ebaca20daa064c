package mirror

import (
	"bytes"
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// writer makes files in the backend agree with the store. It works out what a
// name should hold, compares that with the backend, and repairs the difference
// in an order that is safe for readers. Its callers choose the names.
type writer struct {
	takes    store.Filter
	store    *store.Store
	intake   *intake.Intake
	backend  backend
	tuning   tuning
	safeMode *safeMode
	failed   *failedWrites

	// earlyStatus maps a name to the Seq of a status record that is held back
	// because the backend has an older update file, which the store lacks.
	earlyStatus sync.Map
}

// fileFor returns the state that a version requires of its file in the mirror, or nil if
// the version does not affect the mirror. taken says whether the version passes the
// mirror's filter.
func (w *writer) fileFor(tx *store.Tx, v *store.Version, c change.Change, taken bool) *file {
	if !taken {
		isRecord := record.KindOf(v.Name) != 0
		if !isRecord || !mayRemoveFile(v) {
			return nil
		}
	}
	f := &file{
		Version:     *v,
		filteredOut: !taken,
		fromMail:    !c.Trail.From.IsZero(),
	}
	switch {
	case v.Form == change.Statement:
		// If the store has a record of this name, that record's own log entry says
		// what to do. Outside the filter that is not enough: the file may be an
		// earlier record, which the statement withdraws while the later one stays.
		_, hasRecord := tx.Index.Record(v.Name)
		if hasRecord && taken {
			return nil
		}
	case v.Withdrawn:
		// The file should not exist.
	case w.awaitsUpdate(tx, v):
		f.heldBack = true
	default:
		f.want = bytes.Clone(c.Body)
		if w.tuning.judgesByListing {
			_, f.restored = tx.Index.Statement(v.Name, tx.Keys.StatementKey(v.Name.Area()))
		}
	}
	return f
}

// mayRemoveFile reports whether v can call for a file's removal. Every statement
// can, since even a restoration hides all earlier records of its name.
func mayRemoveFile(v *store.Version) bool { return v.Withdrawn || v.Form == change.Statement }

// latest returns the state that a name's file should have now. If the store has no version
// that affects the file, its Seq is zero.
func (w *writer) latest(tx *store.Tx, name change.Name) *file {
	v, found := tx.Index.Record(name)
	if !found {
		v, found = tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
	}
	if found {
		if f := w.fileFor(tx, &v, tx.Log.Change(&v), w.takes(name.Area())); f != nil {
			return f
		}
	}
	return &file{Version: store.Version{Name: name}}
}

// write compares files from the log with the backend and repairs them.
func (w *writer) write(files []*file) error {
	if err := w.compare(files, logOrder); err != nil {
		return err
	}
	return w.repair(files)
}

// repair writes and removes compared files as their faults require. A file that
// fails gets an err, and holds up only the files that depend on it. An error
// from repair itself means that none of the files can be relied on.
func (w *writer) repair(files []*file) error { return w.repairWith(files, w.apply) }

// repairWith is repair with a replacement for the apply step.
func (w *writer) repairWith(files []*file, apply func([]*file) error) error {
	files, err := w.addPrerequisites(files)
	if err != nil {
		return err
	}
	if err := apply(files); err != nil {
		return err
	}
	return w.failed.update(files)
}

// apply changes the backend. It touches nothing but the backend and the files,
// so it may run beside another batch. In a directory the order is:
//
//	remove what is withdrawn, which may make room
//	write the rest to the staging directory; fsync each, or sync the filesystem
//	rename certificates; fsync the directory
//	rename the rest, except for status records; fsync the directory
//	rename status records; fsync the directory
func (w *writer) apply(files []*file) error {
	var phases [record.Phases][]*file
	for _, f := range files {
		phase := record.PhaseOf(f.Name)
		phases[phase] = append(phases[phase], f)
	}
	if err := w.backend.remove(filter(files, (*file).needsRemoving)); err != nil {
		return err
	}
	// Staging goes by phase too, so that on a full disk records cannot take the
	// room of the certificate that they wait for.
	inPhaseOrder := slices.Concat(phases[:]...)
	cleanUp := w.backend.stage(filter(inPhaseOrder, (*file).needsWriting))
	defer cleanUp()
	failed := map[change.Name]bool{}
	for _, phase := range phases {
		if err := w.commitPhase(phase, failed); err != nil {
			return err
		}
	}
	return nil
}

// commitPhase commits the files of one phase, except for those that depend on a
// name in failed. It adds the files that fail to failed.
func (w *writer) commitPhase(phase []*file, failed map[change.Name]bool) error {
	if len(phase) == 0 {
		return nil
	}
	for _, f := range phase {
		if len(failed) == 0 || !f.needsWriting() {
			continue
		}
		if prerequisite, _ := prerequisiteOf(f.Name); failed[prerequisite] {
			f.err = errPrerequisiteFailed
		}
	}
	err := w.backend.commit(filter(phase, (*file).needsWriting))
	for _, f := range phase {
		if f.hasFailed() {
			failed[f.Name] = true
		}
	}
	return err
}
