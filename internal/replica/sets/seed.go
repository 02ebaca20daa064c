package sets

import (
	"context"
	"os"
	"slices"
	"sync/atomic"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
)

// seeder lets a set that holds no release take chunks from the files that are at
// its mirror's path already. Its links send the pages of a tree first, and the
// chunks only when it asks for those that it did not find.
type seeder struct {
	mirror checkout.Mirror // "" if the set has none
	state  *state

	sawFiles atomic.Bool // links may have been told to send only pages
	done     atomic.Bool
	// awaited is a page of each release that was missing at the last attempt. It
	// is guarded by Set.work.
	awaited map[release.ID]tree.ID
}

// isPending reports whether the set has yet to be seeded.
func (s *seeder) isPending() bool {
	if s.mirror == "" || s.done.Load() {
		return false
	}
	hasTree := read(s.state, func() bool { return s.state.Releases.first((*knownRelease).hasTree) != nil })
	if hasTree {
		s.done.Store(true)
		return false
	}
	if s.mirror.HasFiles() {
		s.sawFiles.Store(true)
	}
	return s.sawFiles.Load()
}

// seed reads the mirror's files once all the pages of a release are here, and
// then asks the links for the rest. The caller holds Set.work.
func (s *Set) seed(ctx context.Context) error {
	h := s.History
	if !h.seeder.isPending() {
		return nil
	}
	for _, r := range s.state.unfinished() {
		wanted, err := h.chunksToSeed(r)
		if err != nil {
			return err
		}
		if wanted == nil {
			continue
		}
		total := len(wanted)
		err = objects.Upload(ctx, seedStore{h, r}, func(put tree.Put) error {
			return h.seeder.cutFiles(ctx, wanted, put)
		})
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			s.log.Warn("cannot take all that the mirror's files offer; a link will send it", "error", err)
		}
		s.log.Info("seeded from the mirror's files", "found", total-len(wanted), "lacking", len(wanted))
		err = h.survey(r, nil)
		h.seeder.done.Store(true)
		s.wantsObjects.Store(true)
		s.state.notify()
		return err
	}
	return nil
}

// chunksToSeed returns the chunks that a release lacks, or nil if it lacks a page.
func (h *History) chunksToSeed(r *knownRelease) (map[objects.Prefix]bool, error) {
	if page, isAwaited := h.seeder.awaited[r.ID]; isAwaited {
		if missing, err := h.objects.Missing(page); err != nil || missing[0] {
			return nil, err
		}
		delete(h.seeder.awaited, r.ID)
	}
	chunks := map[objects.Prefix]bool{}
	err := h.survey(r, func(missing tree.Ref) {
		if missing.IsChunk() {
			chunks[objects.PrefixOf(missing.ID)] = true
		} else {
			h.seeder.awaited[r.ID] = missing.ID
		}
	})
	if _, lacksPage := h.seeder.awaited[r.ID]; lacksPage {
		return nil, err
	}
	return chunks, err
}

// cutFiles puts the wanted chunks that it finds in any file, under whatever name,
// and deletes them from wanted. It passes over what it cannot read.
func (s *seeder) cutFiles(ctx context.Context, wanted map[objects.Prefix]bool, put tree.Put) (err error) {
	take := func(id tree.ID, object []byte) error {
		err = ctx.Err()
		if prefix := objects.PrefixOf(id); err == nil && wanted[prefix] {
			delete(wanted, prefix)
			err = put(id, object)
		}
		return err
	}
	var cutter tree.Cutter
	for file := range s.mirror.Files() {
		_, _ = cutter.Cut(file, take) // Only the errors of take matter.
		if err != nil || len(wanted) == 0 {
			break
		}
	}
	return err
}

// seedStore is the objects.Destination of a seeder.
type seedStore struct {
	history *History
	release *knownRelease
}

func (s seedStore) Missing(ids ...tree.ID) ([]bool, error) { return s.history.objects.Missing(ids...) }

func (s seedStore) Upload(blocks []objects.Block) error {
	return s.history.objects.Add(blocks, roomFor(s.release.Root))
}

// Seeding returns the sets of which the node wants only the pages at first.
func (s *Registry) Seeding() (names []release.Name) {
	const maxNames = 500
	for _, set := range s.All() {
		if set.History.seeder.isPending() {
			names = append(names, set.Name)
		}
	}
	// A set that only a pattern covers is not open before its first release.
	for i := range s.Rules {
		rule := &s.Rules[i]
		if !rule.IsPattern() || rule.Mirror == "" {
			continue
		}
		entries, _ := os.ReadDir(rule.Mirror) // Without them, the sets are sent in full.
		for _, entry := range entries {
			name, err := release.ParseName(entry.Name())
			isUnopened := err == nil && s.For(name) == rule && s.Find(name) == nil
			if isUnopened && checkout.Mirror(rule.MirrorOf(name)).HasFiles() {
				names = append(names, name)
			}
		}
	}
	return slices.Clip(names[:min(len(names), maxNames)])
}

// SetSeeding says whether the link has asked for only the pages of its first release.
func (s Sender) SetSeeding(isSeeding bool) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()
	s.linkState().isSeeding = isSeeding
}
