package mirror

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Scrub takes one step of the endless background check, which repairs. Called
// once a second, it covers a directory of 100,000 in about twenty minutes. Where
// they have to come from the disk, it sits out some calls.
func (m *Mirror) Scrub() error {
	const restPerWork, maxRest = 200, 5 * time.Second
	m.writing.Lock()
	defer m.writing.Unlock()
	began := m.now()
	if began.Before(m.rested) {
		return nil
	}
	if m.patrol == nil {
		m.patrol = m.NewCheck(CheckOptions{Repair: true, Behind: true, skipBlocked: true})
	}
	check := m.patrol
	check.Files = check.Files[:0]
	done, err := check.step(m.pace.patrolStep)
	if err == nil {
		rest := m.pace.minPatrolRest
		if len(check.Files) == 0 {
			rest = max(rest, min(restPerWork*m.now().Sub(began), maxRest))
		}
		m.rested = began.Add(rest)
	}
	for _, finding := range check.Files {
		if finding.Mended {
			m.log.Warn("mended a file", "name", finding.Name, "was", finding.Fault)
		}
	}
	if done || err != nil {
		check.Close()
		if m.patrol = nil; err == nil {
			m.rested = m.now().Add(m.pace.restBetweenPatrols)
		}
	}
	m.patrolErr.Store(&err)
	if check.Counts[Missing] >= m.pace.patrolStep && m.patrol != nil && !m.obstructed {
		// So much is gone that the log refills it sooner than this pace would.
		check.Close()
		m.patrol = nil
		m.cursor.Move(store.Cursor{})
	}
	return err
}
