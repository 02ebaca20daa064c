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

// A source is a desk's watched directory, and what its operator means by it.
type source struct {
	desk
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
	s := &source{desk: desk{h}, path: filepath.Join(h.dir, "source"), files: map[fnsl.Name]sourceFile{}, deleted: map[fnsl.Name]sourceFile{},
		toWithdraw: map[fnsl.Name]bool{}, toRestore: map[fnsl.Name]bool{}}
	h.source, h.config.Sources = s, []config.Source{{Path: s.path, Subfolders: true}}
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
		if s := w.anyDesk().source; s != nil {
			event(s)
		}
	}
}

func (s *source) real() *watched.Source { return s.node.Sources[0] }

func (s *source) put(f sourceFile) {
	path := filepath.Join(s.path, f.path())
	check(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".new", f.body, 0o644), os.Rename(path+".new", path)))
	s.files[f.name], s.world.published[f.record] = f, true
	delete(s.deleted, f.name)
	delete(s.toWithdraw, f.name)
}

// edit is one deliberate act on one file.
func (s *source) edit() {
	w := s.world
	name := w.anyName()
	switch f, exists := s.files[name]; {
	case s.outage != none:
	case exists && w.oneIn("delete", 3):
		s.remove(f)
	case exists && w.oneIn("move", 4):
		moved := sourceFile{f.record, pick(w, "folder", "", "a", "a/b")}
		w.tell("%s moves %s to %s", s, f.path(), moved.path())
		check(os.Remove(filepath.Join(s.path, f.path())))
		s.put(moved)
		s.notice(f.path())
		s.notice(moved.path())
	case exists:
		s.write(sourceFile{s.recent(name), f.folder})
	default:
		if f = s.deleted[name]; f.record == nil || w.oneIn("new-version", 3) {
			f = sourceFile{record: s.recent(name)}
		}
		s.toRestore[name] = true
		s.write(f)
		// One under a former key is not taken, so the wish passes to its renewal.
		if s.wait(); s.told.isCurrent(f.record) {
			delete(s.toRestore, name)
		}
	}
}

func (s *source) write(f sourceFile) {
	s.world.tell("%s writes %s into its source", s, f.record)
	before := s.held[f.name]
	isNews := s.told.isCurrent(f.record) && !s.told.mentions(f.name) && (before.record == nil || before.record.serial < f.serial && before.record.era <= f.era)
	s.put(f)
	s.meant(f.record)
	if s.notice(f.path()); isNews && s.held[f.name].record != f.record {
		fail("%s has not published %s from its source", s, f.record)
	}
}

func (s *source) remove(f sourceFile) {
	s.world.tell("%s deletes %s from its source", s, f.record)
	check(os.Remove(filepath.Join(s.path, f.path())))
	delete(s.files, f.name)
	delete(s.toRestore, f.name)
	s.deleted[f.name], s.toWithdraw[f.name] = f, true
	s.notice(f.path())
	if s.world.oneIn("no-wait", 2) {
		return
	}
	if s.wait(); s.state().Deleted > 0 && !s.state().Unconfirmed {
		fail("%s has neither withdrawn %s nor asked for a confirmation", s, s.state().DeletedNames)
	}
}

func (s *source) state() watched.State { return must(store.Read(s.node.Store, s.real().State)) }

func (s *source) notice(paths ...string) { s.judge(s.real().Notice(context.Background(), paths)) }
func (s *source) scan()                  { s.judge(s.real().Scan(context.Background())) }
func (s *source) tend()                  { s.judge(s.real().Maintain(context.Background())) }

func (s *source) wait() {
	s.world.pass(grace)
	s.tend()
}

// judge holds what the source has just done against what its operator meant.
func (s *source) judge(err error) {
	if s.outage != unmounted {
		check(err)
	}
	before := s.contents
	s.admitStatements(s.isWanted)
	if s.checkStore(); s.head == before.head {
		return
	}
	for name, was := range before.held {
		if now := s.held[name]; was.withdrawn && !now.withdrawn && now.record.renews(was.record) && !s.toRestore[name] && now.record == s.files[name].record {
			fail("%s: the renewal %s has undone a withdrawal", s, now.record)
		}
	}
}

func (s *source) isWanted(st statement) bool {
	switch f, held := s.files[st.name], s.held[st.name]; {
	case !st.withdraws:
		return s.toRestore[st.name]
	case s.toWithdraw[st.name]:
		delete(s.toWithdraw, st.name)
		return true
	default:
		// A renewal stays withdrawn, if the node can be sure that the record is.
		return f.record != nil && held.withdrawn && f.renews(held.record) && (s.loss == nil || !s.standing().Stale)
	}
}

// settle confirms the deletions that status asks about. All were deliberate.
func (s *source) settle() {
	if s.wait(); !s.state().Unconfirmed {
		return
	}
	s.world.tell("%s confirms", s)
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
