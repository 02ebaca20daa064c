package mirror

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/fnsrelay/fnsrelay/internal/durable"
	"github.com/fnsrelay/fnsrelay/internal/fnsl"
)

// stagingDir exists only while a batch is written. Being inside the mirror, it
// is on the same filesystem, and what a crash leaves is found without listing
// a million files.
const stagingDir = ".fnsrelay-staging"

// syncEachUpTo is the largest batch for which an fsync a file beats one sync of
// the filesystem, which also waits for every other program's writes.
const syncEachUpTo = 32

// mend writes and removes files as their faults require. They must have been
// through addPrerequisites.
//
//	write each to the staging directory; fsync each, or sync the filesystem
//	rename certificates; fsync directory
//	rename or remove the rest, but for status records; fsync directory
//	rename status records; fsync directory
func (m *Mirror) mend(files []*file) error {
	var phases [3][]*file
	var writes []*file
	for _, f := range files {
		if f.needsWriting() {
			writes = append(writes, f)
		}
		phases[phaseOf(f.Name)] = append(phases[phaseOf(f.Name)], f)
	}
	staging := filepath.Join(m.Path(), stagingDir)
	defer os.RemoveAll(staging)
	if err := stage(staging, writes); err != nil {
		return err
	}
	for _, phase := range phases {
		for _, f := range phase {
			var err error
			switch {
			case f.needsWriting():
				err = durable.Rename(stagedPath(staging, f), m.pathOf(f.Name))
			case f.needsMending():
				err = durable.Remove(m.pathOf(f.Name))
			}
			if err != nil {
				return err
			}
		}
		// Even with nothing renamed: a crashed run may have done it, unsynced.
		if len(phase) > 0 {
			if err := durable.SyncDir(m.Path()); err != nil {
				return err
			}
		}
	}
	return nil
}

func phaseOf(name fnsl.Name) int {
	switch name.Kind() {
	case fnsl.Certificate:
		return 0
	case fnsl.Status:
		return 2
	}
	return 1
}

func stagedPath(staging string, f *file) string {
	return staging + string(filepath.Separator) + strconv.FormatUint(f.Seq, 36)
}

func stage(staging string, files []*file) error {
	if len(files) == 0 {
		return nil
	}
	if err := errors.Join(os.RemoveAll(staging), os.Mkdir(staging, 0o700)); err != nil {
		return fmt.Errorf("the directory cannot be written to: %w", err)
	}
	syncEach := len(files) <= syncEachUpTo || !durable.CanSyncAll
	for _, f := range files {
		if err := durable.Stage(stagedPath(staging, f), f.want, fileMode, syncEach); err != nil {
			return err
		}
	}
	if syncEach {
		return nil
	}
	return durable.SyncAll(staging)
}
