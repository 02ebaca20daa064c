package source

import (
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
)

// traceMoves lets a file that is not taken, such as one under a former key, go
// on standing for the record that it stood for under its last path. Otherwise
// moving it would withdraw that record.
func (s *Source) traceMoves(l *ledger, seen []sighting, results []intake.Result) {
	var deleted map[change.Name]entry
	for i := range seen {
		file, offered := &seen[i], &results[i].Version
		if outcome := results[i].Outcome; outcome == intake.Applied || outcome == intake.Duplicate || offered.Name == "" {
			continue
		}
		if v, served := l.tx.Index.Served(offered.Name); !served {
			continue
		} else if v.Digest == offered.Digest {
			file.formerly = entry{name: v.Name, serial: v.Serial, key: v.Key}
			continue
		}
		if deleted == nil {
			deleted = map[change.Name]entry{}
			for _, value := range l.deleted.All() {
				e := decodeEntry(value)
				deleted[e.name] = e
			}
		}
		file.formerly = deleted[offered.Name]
		for _, holder := range l.holders(offered.Name) {
			if s.isGone(holder) {
				file.formerly = decodeEntry(l.files.Get([]byte(holder)))
			}
		}
	}
}
