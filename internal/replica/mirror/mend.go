package mirror

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
)

// bringAbout makes the medium agree with the files, as far as it can.
func (m *Mirror) bringAbout(files []*file) error {
	if err := m.compare(files, false); err != nil {
		return err
	}
	return m.mend(files)
}

// mend writes and removes compared files as their faults require. One that
// fails gets an err and holds up only what needs it. An error from mend itself
// means that none of them can be relied on.
func (m *Mirror) mend(files []*file) error { return m.mendBy(files, m.apply) }

func (m *Mirror) mendBy(files []*file, apply func([]*file) error) error {
	files, err := m.addPrerequisites(files)
	if err == nil {
		err = apply(files)
	}
	if err != nil {
		return err
	}
	return m.noteObstacles(files)
}

// apply touches nothing but the files and the medium. In a directory:
//
//	remove what is withdrawn, which may make room
//	write the rest to the staging directory; fsync each, or sync the filesystem
//	rename certificates; fsync directory
//	rename the rest, but for status records; fsync directory
//	rename status records; fsync directory
func (m *Mirror) apply(files []*file) error {
	var phases [record.Phases][]*file
	for _, f := range files {
		phases[record.PhaseOf(f.Name)] = append(phases[record.PhaseOf(f.Name)], f)
	}
	if err := m.medium.remove(those(files, (*file).needsRemoving)); err != nil {
		return err
	}
	// By phase, lest records take the room of the certificate that they wait for.
	tidy := m.medium.stage(those(slices.Concat(phases[:]...), (*file).needsWriting))
	defer tidy()
	failed := map[change.Name]bool{}
	for _, phase := range phases {
		if err := m.land(phase, failed); err != nil {
			return err
		}
	}
	return nil
}

func (m *Mirror) land(phase []*file, failed map[change.Name]bool) error {
	if len(phase) == 0 {
		return nil
	}
	for _, f := range phase {
		if f.needsWriting() && len(failed) > 0 {
			if first, _ := (record.Rules{}).Needs(f.Name); failed[first] {
				f.err = errNeedsAnother
			}
		}
	}
	err := m.medium.land(those(phase, (*file).needsWriting))
	for _, f := range phase {
		if f.err != nil {
			failed[f.Name] = true
		}
	}
	return err
}

func those(files []*file, wanted func(*file) bool) (some []*file) {
	for _, f := range files {
		if wanted(f) {
			some = append(some, f)
		}
	}
	return some
}
