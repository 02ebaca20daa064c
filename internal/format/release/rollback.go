package release

import (
	"fmt"
	"strconv"
	"strings"
)

// A rollback says what it is in its note, so that it is an ordinary release to a
// node that does not look there.
const rollbackPrefix = "rollback to "

// RollbackNote returns the note of a release that goes back to the one with a
// serial. The operator's remark may be empty.
func RollbackNote(serial uint64, remark string) string {
	if remark == "" {
		return fmt.Sprint(rollbackPrefix, serial)
	}
	return fmt.Sprintf("%s%d: %s", rollbackPrefix, serial, remark)
}

// Restores returns the serial of the release that a rollback goes back to.
func (r *Release) Restores() (serial uint64, isRollback bool) {
	rest, hasPrefix := strings.CutPrefix(r.Note, rollbackPrefix)
	if !hasPrefix {
		return 0, false
	}
	digits, _, _ := strings.Cut(rest, ": ")
	serial, err := strconv.ParseUint(digits, 10, 64)
	return serial, err == nil
}

// Undoes reports whether the release is a rollback, with no start time, to a
// release from before an earlier one.
func (r *Release) Undoes(earlier *Release) bool {
	restored, isRollback := r.Restores()
	return isRollback && r.Start == 0 && restored < earlier.Serial
}
