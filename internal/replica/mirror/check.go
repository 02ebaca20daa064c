package mirror

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Finding is a file that differs.
type Finding struct {
	Name   string `json:"name"`
	Fault  Fault  `json:"fault"`
	Mended bool   `json:"mended"`
}

// MaxNamed is how many files that differ are named unasked.
const MaxNamed = 1000

// Findings is the result of a Check so far.
type Findings struct {
	Path     string        `json:"path"`
	Checked  int           `json:"checked"`
	Counts   map[Fault]int `json:"counts"`
	Unmended int           `json:"unmended"`
	Files    []Finding     `json:"files"` // the first MaxNamed, or all
	Error    string        `json:"error,omitempty"`
}

// CheckOptions says what a Check may change.
type CheckOptions struct {
	Repair  bool // missing, altered and withdrawn files
	Prune   bool // remove unknown files
	NameAll bool // of the files that differ
	// Behind leaves alone what the cursor has yet to reach.
	Behind bool
	// skipBlocked leaves the obstacles to their own retries.
	skipBlocked bool
}

// Check compares the whole mirror with the store, a step at a time: first
// each record with its file, then each file with the index.
type Check struct {
	Findings
	mirror  *Mirror
	options CheckOptions
	after   change.Name
	listing listing // open once the records are done
	strays  int     // unknown files that stay
}

// NewCheck starts a check. Close it, finished or not.
func (m *Mirror) NewCheck(options CheckOptions) *Check {
	return &Check{mirror: m, options: options, Findings: Findings{Path: m.Path(), Counts: map[Fault]int{}, Files: []Finding{}}}
}

// Close releases the listing.
func (c *Check) Close() {
	if c.listing != nil {
		c.listing.close()
	}
}

// Step checks about count more files, and reports whether that was all.
func (c *Check) Step(count int) (done bool, err error) {
	c.mirror.writing.Lock()
	defer c.mirror.writing.Unlock()
	return c.step(count)
}

func (c *Check) step(count int) (done bool, err error) {
	if _, err := c.mirror.medium.find(c.mirror.place); err != nil {
		return false, err
	}
	if err := c.mirror.review(); err != nil {
		return false, err
	}
	if c.listing == nil {
		if done, err = c.checkRecords(count); err != nil || !done {
			return false, err
		}
		if c.listing, err = c.mirror.medium.list(); err != nil {
			return false, err
		}
	}
	if done, err = c.checkNames(count); err != nil || !done {
		return false, err
	}
	return true, c.conclude()
}

func (c *Check) checkRecords(count int) (done bool, err error) {
	m := c.mirror
	var files []*file
	done = true
	err = m.store.View(func(tx *store.Tx) error {
		m.caution.Mark = tx.Generation().Mark
		cursor, size := m.cursor.Cursor(), 0
		for v := range tx.Index.VersionsAfter(c.after) {
			if count--; (count < 0 || size > batchBytes) && v.Name != c.after {
				done = false
				break
			}
			c.after = v.Name
			taken := m.settings.Takes(v.Name.Area())
			if !taken && !mayTakeAway(v) || c.options.Behind && !tx.Cursors.Passed(cursor, v) {
				continue
			}
			if c.options.skipBlocked && m.obstructed && m.obstacles(tx).Get([]byte(v.Name)) != nil {
				continue
			}
			if f := m.fileFor(tx, v, tx.Log.Change(v), taken); f != nil {
				files, size = append(files, f), size+len(f.want)
			}
		}
		return nil
	})
	if err = errors.Join(err, m.compare(files, true)); err != nil {
		return false, err
	}
	var faulty []*file
	for _, f := range files {
		if f.want != nil {
			c.Checked++
		}
		// A file with only a statement to its name is left to checkNames.
		if f.err != nil && f.fault == "" {
			f.fault = Altered
		}
		if f.fault != "" && (f.Form == change.Record || f.fault == Withdrawn) {
			faulty = append(faulty, f)
		}
	}
	if c.options.Repair && len(faulty) > 0 {
		err = m.mend(faulty)
	}
	for _, f := range faulty {
		if f.fault != "" {
			c.note(string(f.Name), f.fault, c.options.Repair && err == nil && f.needsMending())
		}
	}
	return done, err
}

func (c *Check) checkNames(count int) (done bool, err error) {
	m := c.mirror
	entries, done, err := c.listing.next(count)
	if err != nil {
		return false, err
	}
	unknown, err := store.Read(m.store, func(tx *store.Tx) []entry {
		return slices.DeleteFunc(entries, func(e entry) bool { return m.knows(tx, e.name) })
	})
	for _, e := range unknown {
		if !c.options.Prune || e.isFolder || m.caution.applies {
			c.strays++
			c.note(e.name, Unknown, false)
			continue
		}
		f := &file{Version: store.Version{Name: change.Name(e.name)}}
		if err := cmp.Or(m.medium.remove([]*file{f}), f.err); err != nil {
			return false, err
		}
		c.note(e.name, Unknown, true)
	}
	return done, err
}

func (m *Mirror) knows(tx *store.Tx, fileName string) bool {
	if !isRecordName(fileName) {
		return false
	}
	name := change.Name(fileName)
	_, held := tx.Index.Record(name)
	return held && m.settings.Takes(name.Area())
}

func isRecordName(fileName string) bool {
	parsed, err := fnsl.ParseName(fileName)
	return err == nil && string(parsed) == fileName
}

func (c *Check) note(name string, fault Fault, mended bool) {
	c.Counts[fault]++
	if !mended {
		c.Unmended++
	}
	if len(c.Files) < MaxNamed || c.options.NameAll {
		c.Files = append(c.Files, Finding{name, fault, mended})
	}
}

func (c *Check) conclude() error {
	m := c.mirror
	unknown, ahead := c.strays, c.Counts[Ahead]
	last, err := store.Read(m.store, m.recall)
	// An idle node should not write every few seconds to say that all is well.
	if err != nil || last.Unknown == unknown && last.Ahead == ahead && m.now().Sub(last.LastCheck) < 10*time.Minute {
		return err
	}
	return m.remember(func(remembered *memory) {
		remembered.LastCheck, remembered.Unknown, remembered.Ahead = m.now(), unknown, ahead
	})
}
