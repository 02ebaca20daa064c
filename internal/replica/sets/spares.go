package sets

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// MinFilesForSpares is the size from which a hard link for every file takes a
// noticeable time. Only tests change it.
var MinFilesForSpares int32 = 1000

// maxSpares lets one tree be ready for the next release while the readers of
// another still have time to leave it.
const maxSpares = 2

// spareTrees lets a large linked mirror switch in a time proportional to the change. A
// spare is a copy of the shown tree that shares all its files. A release is written into
// it, and the tree that it replaces becomes a spare once its readers have left.
//
// Spares are known in memory only, so those from before a restart are pruned like
// any tree that was never shown. They are guarded by Set.work.
type spareTrees struct {
	areInUse bool // PrepareSpares is being called, and so will take over replaced trees
	ready    []checkout.Spare
	replaced []replacedTree // the oldest first
	// noneFor is a shown tree of which no copy is to be made, since that has failed or
	// the room was needed.
	noneFor checkout.Tree
}

// replacedTree is a tree that was shown until some time.
type replacedTree struct {
	checkout.Spare
	at time.Time
}

func (s *spareTrees) trees() (trees []checkout.Tree) {
	for _, spare := range s.ready {
		trees = append(trees, spare.Tree)
	}
	for _, old := range s.replaced {
		trees = append(trees, old.Tree)
	}
	return trees
}

// giveUpSpares leaves the spares to the next prune, and makes no more until the
// mirror has been switched.
func (c *Checkout) giveUpSpares() {
	shown, _ := c.mirror.Shown() // Without a shown tree no spare is made anyway.
	c.spares = spareTrees{noneFor: shown}
}

// dropUnsharedSpares leaves to the next prune the spares that, after a switch from a
// tree to a release, can no longer come to share all its files.
func (c *Checkout) dropUnsharedSpares(from checkout.Tree, to *knownRelease) {
	var before tree.Ref
	if r := c.findWhole(from.Release); r != nil {
		before = r.Root
	}
	reader := c.newReader()
	isUnshared := func(spare checkout.Spare) bool {
		return spare.Release.ID != from.Release && spare.WouldKeepCopies(reader, before, to.Root)
	}
	c.spares.ready = slices.DeleteFunc(c.spares.ready, isUnshared)
	c.spares.replaced = slices.DeleteFunc(c.spares.replaced, func(old replacedTree) bool { return isUnshared(old.Spare) })
}

// noteReplaced keeps a tree that is no longer shown for use as a spare.
func (c *Checkout) noteReplaced(old checkout.Tree) {
	r := c.findWhole(old.Release)
	if r != nil && c.spares.areInUse && len(c.spares.trees()) < maxSpares {
		spare := checkout.Spare{Tree: old, Release: r.Signed}
		c.spares.replaced = append(c.spares.replaced, replacedTree{Spare: spare, at: c.state.now()})
	}
}

func (c *Checkout) newReader() tree.Source { return c.history.objects.Reader() }

// build writes a release out, in a spare if there is one that holds the shown tree.
func (c *Checkout) build(ctx context.Context, r *knownRelease, source checkout.LinkSource) (checkout.Tree, error) {
	i := slices.IndexFunc(c.spares.ready, func(spare checkout.Spare) bool { return spare.Release.Root == source.Root })
	if i >= 0 && !r.Withdraws() && !checkout.MayAddHardLinks(c.newReader(), c.spares.ready[i].Release, r.Root) {
		spare := c.spares.ready[i]
		c.spares.ready = slices.Delete(c.spares.ready, i, i+1)
		t, err := c.mirror.BringForward(ctx, c.newReader(), spare, r.Signed, checkout.Tree{})
		if err == nil {
			return t, nil
		}
		c.log.Debug("cannot use the spare tree", "error", err)
	}
	return c.mirror.Build(ctx, c.newReader(), r.Signed, source)
}

// PrepareSpares gets a large linked mirror ready for the next release. Call it
// periodically in a process that will live to see that release. The mirror works
// without spares, so a failure is only logged.
func (s *Set) PrepareSpares(ctx context.Context) {
	c, isLinked := s.checkout.(*Checkout)
	if !isLinked || !durable.CanSyncAll {
		return
	}
	s.work.Lock()
	defer s.work.Unlock()
	shown := read(s.state, func() *knownRelease { return s.state.Releases.findWhole(s.state.Shown) })
	if shown == nil || shown.Root.Files < MinFilesForSpares {
		c.spares = spareTrees{}
		return
	}
	if !s.isIdle() {
		return
	}
	if err := c.prepareSpares(ctx, shown); err != nil {
		c.giveUpSpares()
		c.log.Debug("cannot prepare a spare tree", "error", err)
	}
}

// prepareSpares brings the spares up to the release that is shown, and makes one if
// there is none.
func (c *Checkout) prepareSpares(ctx context.Context, r *knownRelease) error {
	shown, err := c.mirror.Shown()
	if err != nil || shown.Release != r.ID || shown == c.spares.noneFor {
		return err
	}
	// After a power cut the link must not lead to a tree that has been changed since.
	if err := c.syncLink(); err != nil {
		return err
	}
	c.spares.areInUse = true
	c.reuseReplaced(ctx)
	c.spares.ready = slices.DeleteFunc(c.spares.ready, func(spare checkout.Spare) bool {
		return c.findWhole(spare.Release.ID) == nil || !c.mirror.Exists(spare.Tree)
	})
	for i, spare := range c.spares.ready {
		if spare.Release.ID == r.ID {
			continue
		}
		t, err := c.mirror.BringForward(ctx, c.newReader(), spare, r.Signed, shown)
		if err != nil {
			return err
		}
		c.spares.ready[i] = checkout.Spare{Tree: t, Release: r.Signed}
	}
	if len(c.spares.ready) > 0 {
		return nil
	}

	space := diskspace.Of(c.parent())
	if needed := checkout.RoomForSpare(r.Root) + 2*marginOf(space); needed > space.Free {
		return &diskspace.ShortageError{Path: c.parent(), Needed: needed, Free: space.Free}
	}
	source := checkout.LinkSource{Tree: shown, Root: r.Root, IsRequired: true}
	t, err := c.mirror.Build(ctx, c.newReader(), r.Signed, source)
	if err == nil {
		c.spares.ready = []checkout.Spare{{Tree: t, Release: r.Signed}}
	}
	return err
}

// reuseReplaced makes spares of the replaced trees whose readers have had their time.
// Anyone may have changed such a tree while it was shown, so it is checked first.
func (c *Checkout) reuseReplaced(ctx context.Context) {
	for len(c.spares.replaced) > 0 && c.state.now().Sub(c.spares.replaced[0].at).Abs() > checkout.Grace {
		old := c.spares.replaced[0].Spare
		c.spares.replaced = c.spares.replaced[1:]
		if c.findWhole(old.Release.ID) == nil {
			continue
		}
		check := checkout.Check{
			Objects: c.newReader(),
			Found: func(path string, fault findings.Fault) error {
				if fault != "" {
					return fmt.Errorf("%q is %s", path, fault)
				}
				return ctx.Err()
			},
		}
		if err := check.Run(c.mirror, old.Tree, old.Release.RootEntry()); err != nil {
			c.log.Debug("cannot reuse an old tree", "error", err)
			continue
		}
		c.spares.ready = append(c.spares.ready, old)
	}
}
