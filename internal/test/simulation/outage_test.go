package simulation

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/history"
)

// An outage is something that has happened to a source as a whole. Neither it
// nor its end may withdraw or restore a record.
type outage string

const (
	none       outage = ""
	unmounted  outage = "unmounted"
	mountPoint outage = "an empty mount point"
	emptied    outage = "emptied"
)

func (s *source) failOrRecover() {
	if s.outage != none {
		s.recover()
		return
	}
	if len(s.files) < 2 {
		return // the loss of a lone file is a deletion
	}
	s.outage = pick(s.world, "outage", unmounted, mountPoint, emptied, emptied)
	s.world.logf("%s: the source is %s", s, s.outage)
	if s.outage == emptied {
		for _, f := range sorted(s.files) {
			check(os.Remove(filepath.Join(s.path, f.path())))
			s.notice(f.path())
			s.world.pass(time.Second)
			s.maintain()
		}
		return
	}
	check(os.Rename(s.path, s.path+".away"))
	if s.outage == mountPoint {
		check(os.Mkdir(s.path, 0o755))
	}
	s.scan()
}

func (s *source) recover() {
	w := s.world
	if s.outage != emptied {
		w.logf("%s: the source is mounted again", s)
		check(errors.Join(os.RemoveAll(s.path), os.Rename(s.path+".away", s.path)))
		s.outage = none
		s.scan()
		return
	}
	files := sorted(s.files)
	if w.oneIn("old-copy", 3) {
		files = append(files, sorted(s.deleted)...)
	}
	history.Shuffle(w.events, "order", files)
	chunkSize := 1 + w.events.IntN("extra-files-at-once", len(files))
	for piece := range slices.Chunk(files, chunkSize) {
		var paths []string
		for _, f := range piece {
			w.logf("%s: %s is copied back", s, f.record)
			s.put(f)
			paths = append(paths, f.path())
		}
		s.notice(paths...)
		s.wait()
	}
	s.outage = none
}
