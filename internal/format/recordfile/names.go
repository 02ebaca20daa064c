package recordfile

import (
	"path/filepath"
	"slices"
	"strings"
)

// IsRecordName reports whether a file's name marks it as a record. Editors'
// backups, locks and swap files, and rsync's temporary files, do not pass.
func IsRecordName(name string) bool {
	extension := strings.ToLower(filepath.Ext(name))
	return slices.Contains(Records.Extensions, extension) && !strings.ContainsAny(name[:1], ".#~")
}

// SortForPublishing puts the names of certificates first and of updates next, so
// that no file comes before one that it needs, however they are batched. It
// keeps the order otherwise.
func SortForPublishing(names []string) {
	var certificates, updates []string
	rest := slices.DeleteFunc(names, func(name string) bool {
		switch {
		case strings.EqualFold(filepath.Ext(name), ".fnc"):
			certificates = append(certificates, name)
		case strings.Contains(name, ".update."):
			updates = append(updates, name)
		default:
			return false
		}
		return true
	})
	copy(names[len(names)-len(rest):], rest)
	copy(names, append(certificates, updates...))
}
