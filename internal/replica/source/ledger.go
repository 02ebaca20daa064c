package source

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
)

// ledger is what the store knows of a source's files, by file name.
type ledger struct {
	tx  *store.Tx
	key string

	files   *store.Table // present → entry
	waiting *store.Table // present, ahead of their certificate
	refused *store.Table // present, not taken
	deleted *store.Table // gone just now, or their record still published → entry
	gone    *store.Table // gone, their record withdrawn → when
	aliases *store.Table // record name, NUL, file name: of files not named after their record

	withdrawn *store.Table // present, their record withdrawn
	outdated  *store.Table // present, and another version is served
}

// memory is what the ledger knows of the directory as a whole.
type memory struct {
	Scanned bool `json:"scanned"`
	// Alarm is how many files were deleted when that was found too many to
	// withdraw unasked.
	Alarm int `json:"alarm"`
	// Upset is when something last happened to the directory as a whole, in Unix
	// nanoseconds. Files that come back with it restore nothing.
	Upset int64 `json:"upset,omitempty"`
	// Vacant is set while the directory is empty through no wish that we know of.
	// However much later it is filled, that upsets it again.
	Vacant bool `json:"vacant,omitempty"`
	// Directory tells a remount or a replacement.
	Directory fileio.Identity `json:"directory,omitzero"`
	// Replaced is set from then until a scan has found all that it lacks.
	Replaced bool `json:"replaced,omitempty"`
	// Reviewed says that the pools of withdrawn and outdated files are complete.
	Reviewed bool `json:"reviewed,omitempty"`
}

func (s *Source) ledger(tx *store.Tx) *ledger { return ledgerOf(tx, s.settings.Path) }

func ledgerOf(tx *store.Tx, dir string) *ledger {
	key := "source " + dir
	return &ledger{tx, key, tx.Table(key + "\x00files"), tx.Table(key + "\x00waiting"), tx.Table(key + "\x00refused"),
		tx.Table(key + "\x00deleted"), tx.Table(key + "\x00gone"), tx.Table(key + "\x00aliases"),
		tx.Table(key + "\x00withdrawn"), tx.Table(key + "\x00outdated")}
}

func (s *Source) allLedgers(tx *store.Tx) (ledgers []*ledger) {
	for _, path := range s.settings.AllPaths {
		ledgers = append(ledgers, ledgerOf(tx, path))
	}
	return ledgers
}

func (l *ledger) memory() memory { return store.Load[memory](l.tx, l.key) }

func (l *ledger) amend(change func(*memory)) {
	before := l.memory()
	after := before
	if change(&after); after != before {
		store.Save(l.tx, l.key, after)
	}
}

// entry is a file and the record that it last gave the store, if any.
type entry struct {
	stamp  fileio.Stamp // for a deleted file, Changed is when that was seen
	serial change.Serial
	key    change.KeyID
	name   change.Name
}

const entryHead = 3*8 + len(change.Serial{}) + len(change.KeyID{})

func (e *entry) encode() []byte {
	b := make([]byte, 0, entryHead+len(e.name))
	for _, number := range []uint64{e.stamp.Inode, uint64(e.stamp.Size), uint64(e.stamp.Changed)} {
		b = binary.BigEndian.AppendUint64(b, number)
	}
	return append(append(append(b, e.serial[:]...), e.key[:]...), e.name...)
}

func decodeEntry(b []byte) entry {
	if len(b) < entryHead {
		return entry{}
	}
	return entry{decodeStamp(b), change.Serial(b[24:]), change.KeyID(b[24+len(change.Serial{}):]), change.Name(b[entryHead:])}
}

func decodeStamp(b []byte) fileio.Stamp {
	number := binary.BigEndian.Uint64
	return fileio.Stamp{Inode: number(b), Size: int64(number(b[8:])), Changed: int64(number(b[16:]))}
}

func aliasKey(record change.Name, file string) []byte { return []byte(string(record) + "\x00" + file) }

// takeOut removes a file from the ledger and returns what was known of it.
func (l *ledger) takeOut(file string) entry {
	key := []byte(file)
	value := l.files.Get(key)
	if value == nil {
		value = l.deleted.Get(key)
		l.deleted.Delete(key)
		return decodeEntry(value)
	}
	e := decodeEntry(value)
	l.aliases.Delete(aliasKey(e.name, file))
	l.files.Delete(key)
	l.waiting.Delete(key)
	l.refused.Delete(key)
	l.withdrawn.Delete(key)
	l.outdated.Delete(key)
	return e
}

// noteSeen returns the stamp that the file had before, if it was there.
func (l *ledger) noteSeen(file sighting, result *intake.Result) (before fileio.Stamp) {
	key := []byte(file.name)
	e := l.takeOut(file.name)
	if before = e.stamp; e.name == "" {
		e = file.formerly
	}
	e.stamp = file.stamp
	var held store.Version
	if result.Outcome != intake.Applied && result.Version.Name != "" {
		held, _ = l.tx.Index.Record(result.Version.Name)
	}
	switch {
	case result.Outcome == intake.Applied, result.Outcome == intake.Duplicate, result.Outcome == intake.Older && held.Withdrawn:
		e.name, e.serial, e.key = result.Version.Name, result.Version.Serial, result.Version.Key
		l.gone.Delete(key)
		setMember(l.withdrawn, key, held.Withdrawn)
	case result.Outcome == intake.Waiting:
		l.waiting.Put(key, nil)
	default:
		l.refused.Put(key, nil)
		setMember(l.outdated, key, result.Outcome != intake.Doubted && held.Seq != 0 && !held.Withdrawn)
	}
	l.files.Put(key, e.encode())
	if e.name != "" && string(e.name) != file.name {
		l.aliases.Put(aliasKey(e.name, file.name), nil)
	}
	return before
}

func (l *ledger) noteMissing(file string, now time.Time) (wasThere bool) {
	if l.files.Get([]byte(file)) == nil {
		return false
	}
	// Also one that gave no record: it shows that the deleting goes on.
	e := l.takeOut(file)
	e.stamp = fileio.Stamp{Changed: now.UnixNano()}
	l.deleted.Put([]byte(file), e.encode())
	return true
}

func setMember(pool *store.Table, key []byte, member bool) {
	if !member {
		pool.Delete(key)
	} else if pool.Get(key) == nil {
		pool.Put(key, nil)
	}
}

// holders returns the files in the source that hold a record of that name.
func (l *ledger) holders(name change.Name) (files []string) {
	for key := range l.aliases.Under(aliasKey(name, "")) {
		files = append(files, string(key[len(name)+1:]))
	}
	if decodeEntry(l.files.Get([]byte(name))).name == name {
		files = append(files, string(name))
	}
	return files
}

func anyHas(ledgers []*ledger, name change.Name) bool {
	return slices.ContainsFunc(ledgers, func(l *ledger) bool { return len(l.holders(name)) > 0 })
}

// review notes how the files that hold a record stand against the version now
// in the store. It returns those that were refused, and might not be now.
func (l *ledger) review(v *store.Version) (refused []string) {
	files := l.holders(v.Name)
	for _, file := range files {
		key := []byte(file)
		e := decodeEntry(l.files.Get(key))
		setMember(l.withdrawn, key, v.Withdrawn)
		setMember(l.outdated, key, !v.Withdrawn && (e.serial != v.Serial || e.key != v.Key))
	}
	return slices.DeleteFunc(append(files, string(v.Name)), func(file string) bool { return l.refused.Get([]byte(file)) == nil })
}

// reviewAll does that for a ledger that was kept without those pools.
func (l *ledger) reviewAll() {
	var differing []store.Version
	for _, value := range l.files.All() {
		e := decodeEntry(value)
		if v, ok := l.tx.Index.Record(e.name); ok && (v.Withdrawn || v.Serial != e.serial) {
			differing = append(differing, v)
		}
	}
	for i := range differing {
		l.review(&differing[i])
	}
}

// pending returns the files that another key might let in.
func (l *ledger) pending() (files []string) {
	for _, pool := range []*store.Table{l.waiting, l.refused} {
		for file := range pool.All() {
			files = append(files, string(file))
		}
	}
	return files
}
