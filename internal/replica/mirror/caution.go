package mirror

import (
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// A witness, left in a medium, says which store last wrote there and how long
// its log was. It outlasts a wipe or a restore of the state directory.
type witness struct {
	id   string
	head uint64
}

func (w witness) String() string { return fmt.Sprint(w.id, " ", w.head) }

func parseWitness(text string) (w witness) {
	_, _ = fmt.Sscan(text, &w.id, &w.head) // what is not ours leaves head zero
	return w
}

// testimony is what a medium shows of its past.
type testimony struct {
	witness
	empty          bool
	keepsNoWitness bool
}

// caution is what a stale store may not do to a mirror that knows better.
type caution struct {
	store.Generation
	applies bool
}

// forbids reports whether mending f might undo a withdrawal or a restoration
// that the mirror has seen and the store has lost.
func (c caution) forbids(f *file) bool {
	switch {
	case !c.applies || !f.needsMending():
		return false
	case f.Seq <= c.Mark, f.heldBack: // which says nothing of the file in its place
		return true
	}
	// Mail may be as old as the store; only what is published here is surely news.
	_, mayBeOld := change.Follows(record.Rules{}, f.Name)
	return (f.fromMail || mayBeOld) && f.fault == Missing || f.unproven
}

// CheckGeneration lets the mirror tell, ahead of the first Write, if the store is stale.
func (m *Mirror) CheckGeneration() error {
	m.writing.Lock()
	defer m.writing.Unlock()
	return m.prepare()
}

// prepare comes before any writing.
func (m *Mirror) prepare() error {
	if err := m.locate(); err != nil {
		return err
	}
	return m.review()
}

// review updates the mirror's caution, and goes over everything again once the
// store has caught up.
func (m *Mirror) review() error {
	if !m.witnessed {
		if err := m.hearWitness(); err != nil {
			return err
		}
		m.witnessed = true
	}
	var standing store.Generation
	remembered, err := store.Read(m.store, func(tx *store.Tx) memory {
		standing = tx.Generation()
		return m.recall(tx)
	})
	m.caution = caution{standing, standing.Stale && remembered.FoundEmpty != standing.ID}
	if err != nil || m.caution.applies == remembered.Cautious {
		return err
	}
	note := func(remembered *memory) { remembered.Cautious = m.caution.applies }
	if m.caution.applies {
		return m.remember(note)
	}
	return m.startAgain(note)
}

// hearWitness marks the store as stale if the medium has seen more than it.
func (m *Mirror) hearWitness() error {
	t, err := m.medium.testify()
	if err != nil {
		return err
	}
	return m.store.Update(func(tx *store.Tx) error {
		standing, before := tx.Generation(), m.recall(tx)
		remembered := before
		if t.head > 0 && (t.id != standing.ID || t.head > m.knownHead) && t.String() != remembered.Heard {
			remembered.Heard = t.String()
			m.markStale(tx)
		}
		switch {
		case t.head > 0 || m.cursor.Cursor().Seq > 0:
			// Having been written to, it may be empty through withdrawals.
		case t.empty && standing.Bootstrapping:
			remembered.FoundEmpty = standing.ID
		case t.keepsNoWitness && !t.empty && m.newStore && remembered.FoundEmpty != standing.ID:
			m.markStale(tx) // the records may be those of a store that was wiped
		}
		if remembered != before {
			store.Save(tx, m.key(), remembered)
		}
		return nil
	})
}

func (m *Mirror) markStale(tx *store.Tx) {
	if !tx.Generation().Stale {
		m.log.Warn("the store is older than this mirror, so nothing here is undone until the node has caught up")
		tx.MarkStale(m.knownHead)
	}
}

func (m *Mirror) leaveWitness(head uint64) {
	if w := (witness{m.caution.ID, head}); !m.caution.Stale && w != m.witness {
		m.medium.leaveWitness(w)
		m.witness, m.knownHead = w, head
	}
}
