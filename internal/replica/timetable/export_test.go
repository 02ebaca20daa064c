package timetable

import "time"

// NoteWaking lets a test end a sleep without Run.
func (t *Timetable) NoteWaking(deadline time.Time) { t.noteWaking(deadline) }
