package sets

import (
	"context"
	"errors"
	"fmt"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
)

// inPlaceCheckout keeps a mirror in place on the current release. It shares a
// Checkout's records of what is shown, and its rule for what supersedes that.
type inPlaceCheckout struct {
	*Checkout
	dir *checkout.InPlace
}

// isReachable is false if a mirror that was written before has lost its journal,
// which is how a missing mount looks.
func (c inPlaceCheckout) isReachable() bool {
	isNew := read(c.state, func() bool { return c.state.Shown == release.ID{} })
	if isNew {
		return !c.isMountMissing()
	}
	return c.mirror.IsClaimed()
}

func (c inPlaceCheckout) readShown() release.ID {
	state, err := c.dir.State()
	if err != nil || state.Unfinished {
		return release.ID{} // The first update reports it, or finishes the job.
	}
	return state.Shown.Release
}

func (c inPlaceCheckout) isForeign() bool {
	_, err := c.dir.State()
	return errors.Is(err, checkout.ErrForeign)
}

func (c inPlaceCheckout) update(ctx context.Context, mode updateMode) error {
	state, err := c.dir.State()
	if errors.Is(err, checkout.ErrForeign) && mode == adoptMirror {
		err = nil
	}
	if err != nil {
		return err
	}
	if mode == trustMirror && !c.isReachable() {
		return c.errUnreachable()
	}
	c.recordMount(mode)

	current := c.current()
	isShown := current != nil && current.ID == state.Shown.Release
	needsRepair := isShown && (state.Unfinished || mode != trustMirror)
	isSuperseded := current != nil && c.supersedes(current, state.Shown)
	if !needsRepair && !isSuperseded {
		c.recordShown(state.Shown.Release)
		return nil
	}

	update := checkout.Update{
		Objects:  c.history.objects.Reader(),
		Release:  current.Signed,
		Distrust: mode != trustMirror,
	}
	if shown := c.findWhole(state.Shown.Release); shown != nil {
		update.Shown = shown.Signed
	}
	err = c.history.checkLinks(current)
	if err == nil {
		err = c.dir.Update(ctx, state, update)
	}
	if err != nil {
		return fmt.Errorf("cannot write release %d to %s: %w", current.Serial, c.mirror, c.history.noteReadError(err))
	}
	c.recordShown(current.ID)
	return nil
}

func (c inPlaceCheckout) prune(grace gracePolicy) error {
	return c.noteLeftovers(c.dir.Prune(c.state.now(), grace == noGrace))
}

// check names "." if the mirror as a whole is missing or shows another release.
// Other programs' files are listed, and are no fault.
func (c inPlaceCheckout) check(ctx context.Context, options checkOptions) (findings.Report, error) {
	// An update changes the very files that a check reads.
	updates := c.dir.Updates()
	state, err := c.dir.State()
	report := findings.NewReport(c.path())
	current := c.current()
	if err != nil || current == nil {
		return report, err
	}

	shown := c.findWhole(state.Shown.Release)
	switch {
	case c.supersedes(current, state.Shown) || (shown != nil && state.Unfinished):
		report.Checked++
		report.Add(findings.File{Name: ".", Fault: findings.Altered}, options.maxNamed)
	case shown != nil:
		check := checkout.Check{
			Objects: c.history.objects.Reader(),
			Deep:    options.deep,
			Found: func(path string, fault findings.Fault) error {
				options.note(&report, path, fault)
				return ctx.Err()
			},
		}
		err = check.RunInPlace(c.mirror, shown.Root)
	}

	if c.dir.IsChangedSince(updates) && ctx.Err() == nil {
		clean := findings.NewReport(c.path())
		clean.Checked = report.Checked
		return clean, nil
	}
	if err == nil && options.deep {
		c.recordCheck()
	}
	return report, c.history.noteReadError(err)
}
