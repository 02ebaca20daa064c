package source

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// fileIndex is what the store knows of a source's files, within one transaction.
// All its tables but aliases are keyed by file name.
type fileIndex struct {
	tx  *store.Tx
	dir directory
	key string // of the directoryState, and the prefix of the tables' names

	// files has an entry for each file that is present.
	files *store.Table
	// These four are sets of present files.
	waiting   *store.Table // the file's certificate has not arrived
	refused   *store.Table // the intake did not take the file
	withdrawn *store.Table // the file's record is withdrawn
	outdated  *store.Table // another version of the file's record is served

	// deleted has an entry for each file that went just now, or whose record is
	// still published.
	deleted *store.Table
	// gone holds the time of deletion, in big-endian Unix nanoseconds, for each
	// deleted file that is dealt with. If it comes back, it may restore its record.
	gone *store.Table
	// aliases is a set of aliasKeys, for the files that are not named after their record.
	aliases *store.Table
}

// directoryState is what the store knows of the directory as a whole.
type directoryState struct {
	// Scanned is set once a scan has completed.
	Scanned bool `json:"scanned"`
	// Alarm is the number of deleted files that wait for the operator's
	// confirmation. It is zero if there is no alarm.
	Alarm int `json:"alarm"`
	// MassChangeAt is the time of the last mass change, in Unix nanoseconds.
	// Files that come back as part of one restore nothing.
	MassChangeAt int64 `json:"upset,omitempty"`
	// Emptied is set while the directory is empty without the operator's
	// confirmation. Refilling it is a mass change, however much later it happens.
	Emptied bool `json:"vacant,omitempty"`
	// Directory is the directory's identity. It changes with a remount or a replacement.
	Directory fileio.Identity `json:"directory,omitzero"`
	// Replaced is set from when the directory or most of its files were replaced
	// until a scan has found which files are missing now.
	Replaced bool `json:"replaced,omitempty"`
	// Classified says that the withdrawn and outdated tables are complete. An
	// older node did not keep them.
	Classified bool `json:"reviewed,omitempty"`
}

// index opens the directory's file index.
func (d directory) index(tx *store.Tx) *fileIndex {
	key := "source " + d.path
	return &fileIndex{
		tx:        tx,
		dir:       d,
		key:       key,
		files:     tx.Table(key + "\x00files"),
		waiting:   tx.Table(key + "\x00waiting"),
		refused:   tx.Table(key + "\x00refused"),
		withdrawn: tx.Table(key + "\x00withdrawn"),
		outdated:  tx.Table(key + "\x00outdated"),
		deleted:   tx.Table(key + "\x00deleted"),
		gone:      tx.Table(key + "\x00gone"),
		aliases:   tx.Table(key + "\x00aliases"),
	}
}

// allSources opens the file indexes of all the node's sources.
func (ix *fileIndex) allSources() []*fileIndex {
	var indexes []*fileIndex
	for _, path := range ix.dir.allSources {
		other := directory{path: path, allSources: ix.dir.allSources}
		indexes = append(indexes, other.index(ix.tx))
	}
	return indexes
}

func (ix *fileIndex) state() directoryState { return store.Load[directoryState](ix.tx, ix.key) }

// updateState edits the directory's state, and saves it only if it changed.
func (ix *fileIndex) updateState(edit func(*directoryState)) {
	before := ix.state()
	after := before
	edit(&after)
	if after != before {
		store.Save(ix.tx, ix.key, after)
	}
}

func aliasKey(record change.Name, file string) []byte { return []byte(string(record) + "\x00" + file) }

func (ix *fileIndex) entryOf(file string) entry  { return decodeEntry(ix.files.Get([]byte(file))) }
func (ix *fileIndex) isPresent(file string) bool { return ix.files.Get([]byte(file)) != nil }
func (ix *fileIndex) isRefused(file string) bool { return ix.refused.Get([]byte(file)) != nil }

// remove takes a present or deleted file out of the index, and returns its entry.
func (ix *fileIndex) remove(file string) entry {
	key := []byte(file)
	value := ix.files.Get(key)
	if value == nil {
		e := decodeEntry(ix.deleted.Get(key))
		ix.deleted.Delete(key)
		return e
	}
	e := decodeEntry(value)
	ix.aliases.Delete(aliasKey(e.name, file))
	ix.files.Delete(key)
	ix.waiting.Delete(key)
	ix.refused.Delete(key)
	ix.withdrawn.Delete(key)
	ix.outdated.Delete(key)
	return e
}

// markSeen records a present file and what the intake made of it. It returns
// the file's previous stamp, which is zero for a new file.
func (ix *fileIndex) markSeen(file seenFile, result *intake.Result) (before fileio.Stamp) {
	key := []byte(file.name)
	e := ix.remove(file.name)
	before = e.stamp
	if e.name == "" {
		e = file.movedFrom
	}
	e.stamp = file.stamp

	var stored store.Version
	if result.Outcome != intake.Applied && result.Version.Name != "" {
		stored, _ = ix.tx.Index.Record(result.Version.Name)
	}
	taken := result.Outcome == intake.Applied || result.Outcome == intake.Duplicate
	precedesWithdrawal := result.Outcome == intake.Older && stored.Withdrawn
	switch {
	case taken || precedesWithdrawal:
		e.name = result.Version.Name
		e.serial = result.Version.Serial
		e.key = result.Version.Key
		ix.gone.Delete(key)
		setMember(ix.withdrawn, key, stored.Withdrawn)
	case result.Outcome == intake.Waiting:
		ix.waiting.Put(key, nil)
	default:
		ix.refused.Put(key, nil)
		anotherIsServed := stored.Seq != 0 && !stored.Withdrawn
		setMember(ix.outdated, key, anotherIsServed && result.Outcome != intake.Quarantined)
	}
	ix.files.Put(key, e.encode())
	if e.name != "" && string(e.name) != file.name {
		ix.aliases.Put(aliasKey(e.name, file.name), nil)
	}
	return before
}

// markDeleted moves a present file to the deleted table. It does so even for a
// file that gave no record, which still shows that deletions are going on.
func (ix *fileIndex) markDeleted(file string, now time.Time) (wasPresent bool) {
	if !ix.isPresent(file) {
		return false
	}
	e := ix.remove(file)
	e.stamp = fileio.Stamp{Changed: now.UnixNano()}
	ix.deleted.Put([]byte(file), e.encode())
	return true
}

// markGone moves deleted files that are dealt with to the gone table.
func (ix *fileIndex) markGone(deletions []deletion) {
	for _, d := range deletions {
		key := []byte(d.file)
		ix.deleted.Delete(key)
		if d.name != "" {
			deletedAt := binary.BigEndian.AppendUint64(nil, uint64(d.stamp.Changed))
			ix.gone.Put(key, deletedAt)
		}
	}
}

// setMember adds a key to a set or removes it. It does not rewrite a key that is there.
func setMember(set *store.Table, key []byte, member bool) {
	if !member {
		set.Delete(key)
	} else if set.Get(key) == nil {
		set.Put(key, nil)
	}
}

// holders returns the present files that hold a record of that name.
func (ix *fileIndex) holders(name change.Name) []string {
	var files []string
	prefix := aliasKey(name, "")
	for key := range ix.aliases.Under(prefix) {
		files = append(files, string(key[len(prefix):]))
	}
	if ix.entryOf(string(name)).name == name {
		files = append(files, string(name))
	}
	return files
}

func anyHolds(indexes []*fileIndex, name change.Name) bool {
	return slices.ContainsFunc(indexes, func(ix *fileIndex) bool { return len(ix.holders(name)) > 0 })
}

// deletions returns the deleted files in two groups. A file is in published if
// the very version that it held is still served, and no file in any source holds
// that record now. The others need no withdrawal.
func (ix *fileIndex) deletions() (published, others []deletion) {
	sources := ix.allSources()
	for file, value := range ix.deleted.All() {
		d := deletion{entry: decodeEntry(value), file: string(file)}
		v, served := ix.tx.Index.Served(d.name)
		if served && d.isOf(&v) && !anyHolds(sources, d.name) {
			published = append(published, d)
		} else {
			others = append(others, d)
		}
	}
	return published, others
}

// deletedByRecord returns the entries of the deleted files by their record's name.
func (ix *fileIndex) deletedByRecord() map[change.Name]entry {
	entries := map[change.Name]entry{}
	for _, value := range ix.deleted.All() {
		e := decodeEntry(value)
		entries[e.name] = e
	}
	return entries
}

// recordChanged updates the withdrawn and outdated tables now that v is the
// store's version of its record. It returns the files of that record that were
// refused, since the intake might take them now.
func (ix *fileIndex) recordChanged(v *store.Version) (refused []string) {
	files := ix.holders(v.Name)
	for _, file := range files {
		key := []byte(file)
		e := ix.entryOf(file)
		setMember(ix.withdrawn, key, v.Withdrawn)
		setMember(ix.outdated, key, !v.Withdrawn && !e.isOf(v))
	}
	// A file that was never taken holds no record, so it is found by its name.
	files = append(files, string(v.Name))
	return slices.DeleteFunc(files, func(file string) bool { return !ix.isRefused(file) })
}

// classifyAll fills the withdrawn and outdated tables of an index that an older
// node wrote without them.
func (ix *fileIndex) classifyAll() {
	var differing []store.Version
	for _, value := range ix.files.All() {
		e := decodeEntry(value)
		v, found := ix.tx.Index.Record(e.name)
		if found && (v.Withdrawn || v.Serial != e.serial) {
			differing = append(differing, v)
		}
	}
	for i := range differing {
		ix.recordChanged(&differing[i])
	}
}

// pending returns the files that the intake might take after a change of keys.
func (ix *fileIndex) pending() []string {
	return slices.Concat(fileNames(ix.waiting, math.MaxInt), fileNames(ix.refused, math.MaxInt))
}

// missingFrom returns the present files that are not in a sorted listing.
func (ix *fileIndex) missingFrom(listed []string) (missing []string) {
	for file := range ix.files.All() {
		for len(listed) > 0 && listed[0] < string(file) {
			listed = listed[1:]
		}
		if len(listed) == 0 || listed[0] != string(file) {
			missing = append(missing, string(file))
		}
	}
	return missing
}

// fileNames returns the first keys of a table, up to limit.
func fileNames(table *store.Table, limit int) []string {
	var files []string
	for file := range table.All() {
		files = append(files, string(file))
		if len(files) == limit {
			break
		}
	}
	return files
}
