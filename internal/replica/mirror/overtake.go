package mirror

import (
	"slices"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// bringAboutOvertaken is bringAbout for a batch that takes long. What enters the
// express lane meanwhile is written beside it, and moves its cursor on.
func (m *Mirror) bringAboutOvertaken(slow *batch) error {
	if err := m.compare(slow.files, false); err != nil {
		return err
	}
	return m.mendBy(slow.files, func(files []*file) error { return m.applyOvertaken(files, &slow.cursor) })
}

func (m *Mirror) applyOvertaken(files []*file, cursor *store.Cursor) error {
	var writer sync.WaitGroup
	defer writer.Wait()
	done := make(chan error, 1)
	writer.Go(func() { done <- m.apply(files) })
	for {
		changed := m.store.Changed()
		if !m.overtake(cursor, files) {
			changed = nil
		}
		select {
		case <-changed:
		case err := <-done:
			return err
		}
	}
}

// overtake writes the express lane beyond the cursor. It reports false if that
// has to wait for the busy files. So does what fails: its own turn will say why.
func (m *Mirror) overtake(cursor *store.Cursor, busy []*file) (passed bool) {
	var standing store.Generation
	express, err := store.Read(m.store, func(tx *store.Tx) batch {
		standing = tx.Generation()
		return m.take(tx, tx.Priority.Follow, *cursor)
	})
	if err != nil || standing != m.caution.Generation || touches(express.files, busy) {
		return false
	}
	if len(express.files) > 0 {
		if place, err := m.medium.find(m.place); err != nil || place != m.place {
			return false
		}
		if m.leaveWitness(express.head); m.bringAbout(express.files) != nil {
			return false
		}
	}
	*cursor = express.cursor
	return true
}

// touches reports whether files replace or need one of the busy ones.
func touches(files, busy []*file) bool {
	names := map[change.Name]bool{}
	for _, f := range files {
		for name, exists := f.Name, true; exists; name, exists = (record.Rules{}).Needs(name) {
			names[name] = true
		}
	}
	return len(names) > 0 && slices.ContainsFunc(busy, func(f *file) bool { return names[f.Name] })
}
