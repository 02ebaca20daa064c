package simulation

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	watched "github.com/fnsrelay/fnsrelay/internal/replica/source"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// grace is longer than a node waits before it acts on a file.
const grace = 6 * time.Second

// A source is an operator's watched directory, and what its operator means by it.
type source struct {
	operator
	path    string
	files   map[fnsl.Name]sourceFile // that are meant to be there
	deleted map[fnsl.Name]sourceFile
	outage  outage

	// What the operator has asked for by hand, and not had yet.
	toWithdraw, toRestore map[fnsl.Name]bool
}

type sourceFile struct {
	*record
	folder string
}

func (f sourceFile) path() string { return filepath.Join(f.folder, string(f.name)) }

func (h *host) addSource() {
	s := &source{
		operator:   operator{h},
		path:       filepath.Join(h.dir, "source"),
		files:      map[fnsl.Name]sourceFile{},
		deleted:    map[fnsl.Name]sourceFile{},
		toWithdraw: map[fnsl.Name]bool{},
		toRestore:  map[fnsl.Name]bool{},
	}
	h.source = s
	h.config.Sources = []config.Source{{Path: s.path, Subfolders: true}}
	check(os.MkdirAll(s.path, 0o755))
	for _, name := range h.world.corpus.names {
		if !h.world.oneIn("without-"+string(name), 3) {
			s.put(sourceFile{record: s.recent(name)})
		}
	}
}

// atSource makes an event of something that happens to a source.
func atSource(event func(*source)) func(*world) {
	return func(w *world) {
		if s := w.anyOperator().source; s != nil {
			event(s)
		}
	}
}

func (s *source) real() *watched.Source { return s.node.Sources[0] }

func (s *source) put(f sourceFile) {
	path := filepath.Join(s.path, f.path())
	check(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".new", f.body, 0o644), os.Rename(path+".new", path)))
	s.files[f.name] = f
	s.world.published[f.record] = true
	delete(s.deleted, f.name)
	delete(s.toWithdraw, f.name)
}

// edit is one deliberate act on one file.
func (s *source) edit() {
	w := s.world
	name := w.anyName()
	f, exists := s.files[name]
	switch {
	case s.outage != none:
	case exists && w.oneIn("delete", 3):
		s.remove(f)
	case exists && w.oneIn("move", 4):
		moved := sourceFile{f.record, pick(w, "folder", "", "a", "a/b")}
		w.logf("%s moves %s to %s", s, f.path(), moved.path())
		check(os.Remove(filepath.Join(s.path, f.path())))
		s.put(moved)
		s.notice(f.path())
		s.notice(moved.path())
	case exists:
		s.write(sourceFile{s.recent(name), f.folder})
	default:
		f = s.deleted[name]
		if f.record == nil || w.oneIn("new-version", 3) {
			f = sourceFile{record: s.recent(name)}
		}
		s.toRestore[name] = true
		s.write(f)
		// One under a former key is not taken, so the wish passes to its renewal.
		s.wait()
		if s.told.isCurrent(f.record) {
			delete(s.toRestore, name)
		}
	}
}

func (s *source) write(f sourceFile) {
	s.world.logf("%s writes %s into its source", s, f.record)
	before := s.held[f.name]
	isNews := s.told.isCurrent(f.record) && !s.told.mentions(f.name) && (before.record == nil || before.record.serial < f.serial && before.record.era <= f.era)
	s.put(f)
	s.meant(f.record)
	s.notice(f.path())
	if isNews && s.held[f.name].record != f.record {
		fail("%s has not published %s from its source", s, f.record)
	}
}

func (s *source) remove(f sourceFile) {
	s.world.logf("%s deletes %s from its source", s, f.record)
	check(os.Remove(filepath.Join(s.path, f.path())))
	delete(s.files, f.name)
	delete(s.toRestore, f.name)
	s.deleted[f.name] = f
	s.toWithdraw[f.name] = true
	s.notice(f.path())
	if s.world.oneIn("no-wait", 2) {
		return
	}
	s.wait()
	if s.state().Deleted > 0 && !s.state().Unconfirmed {
		fail("%s has neither withdrawn %s nor asked for a confirmation", s, s.state().DeletedNames)
	}
}

func (s *source) state() watched.State { return must(store.Read(s.node.Store, s.real().State)) }

func (s *source) notice(paths ...string) { s.checkIntent(s.real().Notice(context.Background(), paths)) }
func (s *source) scan()                  { s.checkIntent(s.real().Scan(context.Background())) }
func (s *source) maintain()              { s.checkIntent(s.real().Maintain(context.Background())) }

func (s *source) wait() {
	s.world.pass(grace)
	s.maintain()
}

// checkIntent compares what the source has just done with what its operator meant.
func (s *source) checkIntent(err error) {
	if s.outage != unmounted {
		check(err)
	}
	before := s.contents
	s.admitStatements(s.isWanted)
	s.checkStore()
	if s.head == before.head {
		return
	}
	for name, was := range before.held {
		now := s.held[name]
		if was.withdrawn && !now.withdrawn && now.record.renews(was.record) && !s.toRestore[name] && now.record == s.files[name].record {
			fail("%s: the renewal %s has undone a withdrawal", s, now.record)
		}
	}
}

func (s *source) isWanted(st statement) bool {
	f, held := s.files[st.name], s.held[st.name]
	switch {
	case !st.withdraws:
		return s.toRestore[st.name]
	case s.toWithdraw[st.name]:
		delete(s.toWithdraw, st.name)
		return true
	default:
		// A renewal stays withdrawn, if the node can be sure that the record is.
		return f.record != nil && held.withdrawn && f.renews(held.record) && (s.loss == nil || !s.storeGeneration().Stale)
	}
}

// settle confirms the deletions that status asks about. All were deliberate.
func (s *source) settle() {
	s.wait()
	if !s.state().Unconfirmed {
		return
	}
	s.world.logf("%s confirms", s)
	s.scan()
	must(s.real().Confirm(nil))
	for name := range s.deleted {
		s.toWithdraw[name] = true
	}
	s.wait()
}

func sorted(files map[fnsl.Name]sourceFile) (list []sourceFile) {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		list = append(list, files[name])
	}
	return list
}
