package mirror

import (
	"math"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// CheckOptions says what a Check does besides comparing.
type CheckOptions struct {
	Repair  bool // repair missing, altered and withdrawn files
	Prune   bool // remove unknown files
	NameAll bool // name every file that differs, not only findings.MaxNamed
	// Behind limits the check to records behind the cursor. The others are
	// about to be written anyway.
	Behind bool
	// skipFailed leaves the failed writes to their own retries.
	skipFailed bool
}

// Check compares the whole mirror with the store, one step at a time. It first
// compares each record with its file, and then lists the backend to find the
// files that belong to no record.
type Check struct {
	findings.Report // the result so far

	mirror      *Mirror
	options     CheckOptions
	after       change.Name // the last record checked
	listing     listing     // nil until all records are checked
	unknownLeft int         // unknown files that were not removed
}

// NewCheck starts a check. The caller must close it, whether it finished or not.
func (m *Mirror) NewCheck(options CheckOptions) *Check {
	return &Check{Report: findings.NewReport(m.path), mirror: m, options: options}
}

// Close releases the backend's listing.
func (c *Check) Close() {
	if c.listing != nil {
		c.listing.close()
	}
}

// Step checks about count more files, and reports whether the check is complete.
func (c *Check) Step(count int) (done bool, err error) {
	c.mirror.mu.Lock()
	defer c.mirror.mu.Unlock()
	return c.step(count)
}

func (c *Check) step(count int) (done bool, err error) {
	m := c.mirror
	if _, err := m.backend.locate(m.location); err != nil {
		return false, err
	}
	if err := m.safeMode.refresh(); err != nil {
		return false, err
	}
	if c.listing == nil {
		done, err = c.checkRecords(count)
		if err != nil || !done {
			return false, err
		}
		c.listing, err = m.backend.list()
		if err != nil {
			return false, err
		}
	}
	done, err = c.checkListing(count)
	if err != nil || !done {
		return false, err
	}
	return true, c.saveResult()
}

// checkRecords compares the next count records with their files.
func (c *Check) checkRecords(count int) (done bool, err error) {
	m := c.mirror
	var files []*file
	err = m.store.View(func(tx *store.Tx) error {
		m.safeMode.refreshMark(tx)
		files, done = c.nextFiles(tx, count)
		return nil
	})
	if err != nil {
		return false, err
	}
	if err := m.writer.compare(files, nameOrder); err != nil {
		return false, err
	}
	var faulty []*file
	for _, f := range files {
		if f.want != nil {
			c.Checked++
		}
		if f.hasFailed() && f.fault == "" {
			f.fault = findings.Altered
		}
		// If the store has only a statement about a name, and that does not withdraw
		// the file, checkListing reports the file as unknown.
		isReportedHere := f.Form == change.Record || f.fault == findings.Withdrawn
		if f.fault != "" && isReportedHere {
			faulty = append(faulty, f)
		}
	}
	if c.options.Repair && len(faulty) > 0 {
		err = m.writer.repair(faulty)
	}
	for _, f := range faulty {
		if f.fault != "" {
			repaired := c.options.Repair && err == nil && f.needsRepair()
			c.add(findings.File{Name: string(f.Name), Fault: f.fault, Repaired: repaired})
		}
	}
	return done, err
}

// nextFiles returns the files for about count more versions in the store's
// index, and whether those were the last.
func (c *Check) nextFiles(tx *store.Tx, count int) (files []*file, done bool) {
	m := c.mirror
	cursor := m.cursor.Cursor()
	size := 0
	for v := range tx.Index.VersionsAfter(c.after) {
		count--
		isFull := count < 0 || size > maxBatchBytes
		// The next step resumes after a name, so a step must not end within one.
		if isFull && v.Name != c.after {
			return files, false
		}
		c.after = v.Name
		taken := m.takes(v.Name.Area())
		if !taken && !mayRemoveFile(v) {
			continue
		}
		passed := tx.Cursors.Passed(cursor, v)
		if c.options.Behind && !passed {
			continue
		}
		failed := m.failed.mayExist && m.failed.contains(tx, v.Name)
		if c.options.skipFailed && failed {
			continue
		}
		if f := m.writer.fileFor(tx, v, tx.Log.Change(v), taken); f != nil {
			f.applied = passed && !failed && !m.safeMode.active
			files = append(files, f)
			size += len(f.want)
		}
	}
	return files, true
}

// checkListing looks for unknown files in the next part of the listing.
func (c *Check) checkListing(count int) (done bool, err error) {
	m := c.mirror
	entries, done, err := c.listing.next(count)
	if err != nil {
		return false, err
	}
	unknown, err := store.Read(m.store, func(tx *store.Tx) []entry {
		return slices.DeleteFunc(entries, func(e entry) bool { return c.isKnown(tx, e.name) })
	})
	for _, e := range unknown {
		prune := c.options.Prune && !e.isDir && !m.safeMode.active
		if !prune {
			c.unknownLeft++
		} else if err := c.remove(e.name); err != nil {
			return false, err
		}
		c.add(findings.File{Name: e.name, Fault: findings.Unknown, Repaired: prune})
	}
	return done, err
}

// isKnown reports whether a file belongs to a record that the mirror takes.
func (c *Check) isKnown(tx *store.Tx, fileName string) bool {
	if !isRecordName(fileName) {
		return false
	}
	name := change.Name(fileName)
	_, found := tx.Index.Record(name)
	return found && c.mirror.takes(name.Area())
}

func (c *Check) remove(fileName string) error {
	f := &file{Version: store.Version{Name: change.Name(fileName)}}
	if err := c.mirror.backend.remove([]*file{f}); err != nil {
		return err
	}
	return f.err
}

func (c *Check) add(found findings.File) {
	maxNamed := findings.MaxNamed
	if c.options.NameAll {
		maxNamed = math.MaxInt
	}
	c.Add(found, maxNamed)
}

// saveResult stores the counts of a complete check for State.
func (c *Check) saveResult() error {
	// An idle node should not write every few seconds to say that all is well.
	const saveUnchangedEvery = 10 * time.Minute
	m := c.mirror
	newer := c.Counts[findings.Newer]
	last, err := store.Read(m.store, m.saved.load)
	if err != nil {
		return err
	}
	unchanged := last.Unknown == c.unknownLeft && last.Newer == newer
	if unchanged && m.now().Sub(last.LastCheck) < saveUnchangedEvery {
		return nil
	}
	return m.saved.update(func(state *savedState) {
		state.LastCheck = m.now()
		state.Unknown = c.unknownLeft
		state.Newer = newer
	})
}
