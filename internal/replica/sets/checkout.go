package sets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// stageAhead is how long before its start time a release is written out, so
// that the switch itself takes no time.
const stageAhead = time.Hour

// mirrorKeeper keeps a set's mirror on the current release. It is the only part
// of a set that knows how the mirror is laid out on disk.
//
// The caller of update and prune holds Set.work. check only reads the mirror,
// and may run alongside them.
type mirrorKeeper interface {
	update(context.Context, updateMode) error
	prune(gracePolicy) error
	check(context.Context, checkOptions) (findings.Report, error)

	path() string
	parent() string
	readShown() release.ID // the release that is on disk, or zero
	isReachable() bool
	isForeign() bool
	pruneFailure() string
}

// Checkout is the mirrorKeeper of a linked mirror.
type Checkout struct {
	mirror  checkout.Mirror
	state   *state
	history *History
	rule    *Rule
	log     *slog.Logger

	// These are guarded by Set.work.
	staged     checkout.Tree // written out and not yet shown
	linkSynced bool          // the mirror's link is known to be on disk
	spares     spareTrees

	leftovers string // why the last prune failed; guarded by state.mu
}

// openCheckout returns the checkout at path, or nil if path is "". What the
// state says of a mirror at another path is forgotten.
func openCheckout(path string, st *state, history *History, rule *Rule, log *slog.Logger) mirrorKeeper {
	if st.Mirror != path {
		st.Mirror = ""
		st.Shown = release.ID{}
		st.LastCheck = time.Time{}
	}
	if path == "" {
		return nil
	}
	c := &Checkout{mirror: checkout.Mirror(path), state: st, history: history, rule: rule, log: log}
	var keeper mirrorKeeper = c
	if rule.InPlace {
		keeper = inPlaceCheckout{Checkout: c, dir: &checkout.InPlace{Mirror: c.mirror}}
	}
	if st.Mirror == "" {
		st.Shown = keeper.readShown() // The mirror may have outlived the node's state.
	}
	return keeper
}

func (c *Checkout) readShown() release.ID {
	shown, err := c.mirror.Shown()
	if err != nil {
		return release.ID{} // The first update reports it.
	}
	return shown.Release
}

func (c *Checkout) path() string { return string(c.mirror) }

// parent returns the directory in which releases are written.
func (c *Checkout) parent() string {
	if c.rule.InPlace {
		return c.path() // It may be a mount point.
	}
	return filepath.Dir(c.path())
}

// isReachable reports whether the mirror is where it was last seen, or may be made.
func (c *Checkout) isReachable() bool {
	c.state.mu.Lock()
	isNew := c.state.Mirror == ""
	lastParent := c.state.Parent
	c.state.mu.Unlock()
	if isNew {
		return !c.isMountMissing()
	}
	return c.mirror.IsMounted(lastParent)
}

// updateMode says how far an update relies on what is in the mirror.
type updateMode int

const (
	// trustMirror takes the mirror to hold the release that it says it holds.
	trustMirror updateMode = iota
	// rebuildMirror writes the current release out again, reuses only files whose
	// content it has read, and creates the mirror's parent directory if need be.
	rebuildMirror
	// adoptMirror takes over a directory that the node did not make.
	adoptMirror
)

// update switches the mirror to the current release, and writes out the next
// one if that starts soon.
func (c *Checkout) update(ctx context.Context, mode updateMode) error {
	now := c.state.now()
	c.state.mu.Lock()
	current := c.state.Releases.current(now)
	pending := c.state.Releases.pending(now)
	c.state.mu.Unlock()

	if mode == trustMirror && !c.isReachable() {
		return c.errUnreachable()
	}
	c.recordMount(mode)
	shown, err := c.mirror.Shown()
	if errors.Is(err, checkout.ErrForeign) && (mode == adoptMirror || c.mirror.IsInPlace()) {
		if err := c.replaceDirectory(ctx, current); err != nil {
			return err
		}
		if c.mirror.IsInPlace() {
			return nil // It stays as it is until there is a release to replace it with.
		}
		shown, err = c.mirror.Shown()
	}
	if err != nil {
		return err
	}
	if current != nil {
		rebuild := mode == rebuildMirror && current.ID == shown.Release
		if rebuild || c.supersedes(current, shown) {
			if err := c.stage(ctx, current, shown, mode); err != nil {
				return err
			}
			replaced := shown
			shown, err = c.showStaged()
			if err != nil {
				return err
			}
			c.dropUnsharedSpares(replaced, current)
			c.noteReplaced(replaced)
		}
	}
	if err := c.syncLink(); err != nil {
		return err
	}
	c.recordShown(shown.Release)

	if pending == nil || !pending.Due(now.Add(stageAhead)) {
		c.staged = checkout.Tree{}
		return nil
	}
	return c.stage(ctx, pending, shown, trustMirror)
}

func (c *Checkout) errUnreachable() error {
	return fmt.Errorf("the directory that held %s is gone, or is not mounted; "+
		"mount it, or run \"fnsrelay verify --repair\" to make it anew", c.mirror)
}

func (c *Checkout) current() *knownRelease {
	c.state.mu.Lock()
	defer c.state.mu.Unlock()
	return c.state.Releases.current(c.state.now())
}

// checkLinks refuses a release whose symbolic links the mirror may not show.
func (h *History) checkLinks(r *knownRelease) error {
	if h.rule.OutsideLinks || r.Withdraws() {
		return nil
	}
	return checkLinksStayInside(h.objects.Reader(), r.Root)
}

func (c *Checkout) syncLink() error {
	if c.linkSynced {
		return nil
	}
	err := c.mirror.Sync()
	if err == nil {
		err = c.mirror.ForgetInPlace()
	}
	c.linkSynced = err == nil
	return err
}

// supersedes reports whether a release is to replace the tree that is shown.
// After the node's state was wiped, that tree may be newer than any release the
// node has. A trusted key counts for more than a later serial.
func (c *Checkout) supersedes(r *knownRelease, shown checkout.Tree) bool {
	shownIsTrusted := slices.ContainsFunc(c.rule.Keys, shown.SignedBy)
	if shownIsTrusted != r.trusted {
		return r.trusted || shown == checkout.Tree{}
	}
	return r.ID.Compare(shown.Release) > 0
}

// stage writes a release out beside the shown tree, unless that has been done.
func (c *Checkout) stage(ctx context.Context, r *knownRelease, shown checkout.Tree, mode updateMode) error {
	source := checkout.LinkSource{Tree: shown}
	if mode == trustMirror {
		if c.staged.Release == r.ID {
			return nil
		}
		if shownRelease := c.findWhole(shown.Release); shownRelease != nil {
			source.Root = shownRelease.Root
		}
	}
	if mode != trustMirror {
		c.spares = spareTrees{} // They share the files that are in doubt.
	}
	// A tree that was staged before, or half written at a crash, gives its room back first.
	c.staged = checkout.Tree{}
	_ = c.prune(withGrace) // The set's status reports a failure.
	err := c.history.checkLinks(r)
	if err == nil {
		err = c.mirror.CheckRoom(c.newReader(), r.Root, source)
	}
	if err == nil {
		c.staged, err = c.build(ctx, r, source)
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	if diskspace.IsFull(err) && !isShortage(err) {
		err = fmt.Errorf("%w; it needs up to %s free", err, humanize.Bytes(uint64(checkout.RoomForTree(r.Root))))
	}
	err = c.history.noteReadError(err)
	return fmt.Errorf("cannot write release %d, so %s stays as it is: %w", r.Serial, c.mirror, err)
}

// showStaged switches the mirror to the staged tree, and returns that tree. If
// the switch fails, the tree stays staged for the next try.
func (c *Checkout) showStaged() (checkout.Tree, error) {
	next := c.staged
	c.linkSynced = false
	err := c.mirror.Show(next)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		c.staged = checkout.Tree{}
	}
	return next, err
}

func (c *Checkout) findWhole(id release.ID) *knownRelease {
	c.state.mu.Lock()
	defer c.state.mu.Unlock()
	return c.state.Releases.findWhole(id)
}

func (c *Checkout) recordShown(id release.ID) {
	parent := c.mirror.ParentID()
	c.state.mu.Lock()
	if c.state.Mirror == "" {
		c.state.Shown = release.ID{} // It was only read when the set was opened.
	}
	isSwitched := id != c.state.Shown
	isMoved := c.state.Mirror != "" && parent != c.state.Parent
	c.state.mu.Unlock()
	if !isSwitched && !isMoved {
		return
	}
	c.state.update(func() {
		c.state.Shown = id
		c.state.Mirror = c.path()
		c.state.Parent = parent
	})
	if isSwitched && id != (release.ID{}) {
		c.log.Info("switched the mirror", "serial", id.Serial)
	}
}

// gracePolicy says whether the readers of a replaced tree get time to leave it.
type gracePolicy int

const (
	withGrace gracePolicy = iota
	noGrace
)

// prune removes the trees that are no longer needed, and notes a failure for the
// set's status. It first puts the link on disk, since a power cut could otherwise
// leave that pointing at a removed tree.
func (c *Checkout) prune(grace gracePolicy) error {
	var err error
	switch {
	case c.syncLink() != nil:
		c.giveUpSpares()
		err = c.mirror.PruneUnshown(c.staged)
	case grace == noGrace:
		c.giveUpSpares()
		err = c.mirror.PruneAll(c.staged)
	default:
		err = c.mirror.Prune(c.staged, c.state.now(), c.spares.trees()...)
	}
	return c.noteLeftovers(err)
}

// pruneFailure says why the last prune failed, or is "". The caller holds state.mu.
func (c *Checkout) pruneFailure() string { return c.leftovers }

// noteLeftovers records the result of a prune, and returns it.
func (c *Checkout) noteLeftovers(err error) error {
	leftovers := ""
	if err != nil {
		leftovers = err.Error()
	}
	c.state.mu.Lock()
	hasChanged := leftovers != c.leftovers
	c.leftovers = leftovers
	c.state.mu.Unlock()
	if hasChanged && err != nil {
		c.log.Warn("cannot remove an old tree", "error", err)
	}
	return err
}

// check compares the mirror with the release that it should show. The report
// names "." if the mirror as a whole is missing or shows another release.
func (c *Checkout) check(ctx context.Context, options checkOptions) (findings.Report, error) {
	report := findings.NewReport(c.path())
	found := func(path string, fault findings.Fault) { options.note(&report, path, fault) }

	shown, err := c.mirror.Shown()
	if err != nil {
		return report, err
	}
	c.state.mu.Lock()
	shownRelease := c.state.Releases.findWhole(shown.Release)
	current := c.state.Releases.current(c.state.now())
	c.state.mu.Unlock()

	isOutdated := current != nil && c.supersedes(current, shown)
	switch {
	case isOutdated && shown.HasFiles():
		found(".", findings.Altered)
	case isOutdated && !current.Withdraws():
		found(".", findings.Missing)
	case shownRelease != nil && shown.HasFiles():
		check := checkout.Check{
			Objects: c.history.objects.Reader(),
			Deep:    options.deep,
			Found: func(path string, fault findings.Fault) error {
				found(path, fault)
				return ctx.Err()
			},
		}
		err = check.Run(c.mirror, shown, shownRelease.RootEntry())
	}

	shownAfter, _ := c.mirror.Shown()
	if shownAfter != shown && ctx.Err() == nil {
		// The mirror was switched meanwhile and the old tree may be gone, so the
		// differences mean nothing.
		clean := findings.NewReport(c.path())
		clean.Checked = report.Checked
		return clean, nil
	}
	if err == nil && options.deep {
		c.recordCheck()
	}
	return report, c.history.noteReadError(err)
}

// recordCheck notes the time of a deep check. That is worth a write of the
// state file only if the last check was long ago.
func (c *Checkout) recordCheck() {
	c.state.mu.Lock()
	defer c.state.mu.Unlock()
	now := c.state.now()
	if now.Sub(c.state.LastCheck) > time.Hour {
		c.state.dirty = true
	}
	c.state.LastCheck = now
}
