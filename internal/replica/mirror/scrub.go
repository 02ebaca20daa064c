package mirror

import (
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// After a step that found nothing, the scrub pauses for a multiple of the time
// that the step took, up to a limit. That keeps it from loading a slow disk.
const (
	scrubPauseFactor = 200
	maxScrubPause    = 5 * time.Second
)

// scrubber is the progress of the background check.
type scrubber struct {
	check *Check    // the pass in progress, or nil
	next  time.Time // no step runs before this time
}

func (s *scrubber) endPass() {
	s.check.Close()
	s.check = nil
}

// Scrub takes one step of the endless background check, and repairs what it
// finds. Called once a second, it covers a directory of 100,000 files in about
// twenty minutes. It skips some calls if the files are slow to read.
func (m *Mirror) Scrub() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &m.scrubber
	began := m.now()
	if began.Before(s.next) {
		return nil
	}
	if s.check == nil {
		s.check = m.NewCheck(CheckOptions{Repair: true, Behind: true, skipFailed: true})
	}
	check := s.check
	check.Files = check.Files[:0] // Only this step's files are logged.
	done, err := check.step(m.tuning.scrubFiles)
	m.scrubErr.Store(&err)
	for _, found := range check.Files {
		if found.Repaired {
			m.log.Warn("mended a file", "name", found.Name, "was", found.Fault)
		}
	}
	if err != nil {
		s.endPass()
		return err
	}
	if done {
		s.endPass()
		s.next = m.now().Add(m.tuning.scrubPassPause)
		return nil
	}

	pause := m.tuning.scrubStepPause
	if len(check.Files) == 0 {
		took := m.now().Sub(began)
		pause = max(pause, min(scrubPauseFactor*took, maxScrubPause))
	}
	s.next = began.Add(pause)
	if check.Counts[findings.Missing] >= m.tuning.scrubFiles && !m.failed.mayExist {
		// So much is gone that replaying the log refills the mirror sooner than
		// the scrub would.
		s.endPass()
		m.cursor.Move(store.Cursor{})
	}
	return nil
}
