package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/watch"
)

const (
	// lonePause lets the few system calls that save one file finish.
	lonePause = 5 * time.Millisecond
	// Changes that come faster than they are released are gathered until they pause
	// for burstPause, but for no longer than maxGather.
	burstPause = 100 * time.Millisecond
	maxGather  = time.Second

	// The shortest times between full scans, which find what raises no event.
	scanInterval          = time.Minute
	unwatchedScanInterval = 5 * time.Second
)

var watchRetries = backoff.Policy{Min: time.Second, Max: 30 * time.Second}

// watchFlags are the flags of release that keep it running.
type watchFlags struct {
	enabled bool
	quiet   time.Duration
}

func addWatchFlags(cmd *cobra.Command) *watchFlags {
	f := new(watchFlags)
	cmd.Flags().BoolVar(&f.enabled, "watch", false, "stay, and release whenever DIR has changed (implies --live)")
	cmd.Flags().DurationVar(&f.quiet, "quiet-period", 0,
		"with --watch, release only once nothing has changed for this long, such as 10s")
	return f
}

func (f *watchFlags) check(cmd *cobra.Command) error {
	if f.quiet < 0 {
		return errors.New("--quiet-period cannot be negative")
	}
	if !f.enabled && cmd.Flag("quiet-period").Changed {
		return errors.New("--quiet-period needs --watch")
	}
	for _, name := range []string{"at", "dry-run", "wait"} {
		if f.enabled && cmd.Flag(name).Changed {
			return fmt.Errorf("--%s is for a single release; leave out either it or --watch", name)
		}
	}
	return nil
}

// A releaseWatch decides when a watched directory is released, and keeps trying
// while that fails. The file release_watch_job.go makes the releases.
type releaseWatch struct {
	*releaseFlags
	cmd     *cobra.Command
	request releaseRequest

	changes *watch.Subtree  // nil until the node has told the set's patterns
	node    *control.Client // nil unless a connection is kept open
	source  watchedSource

	pending  []string  // the changed paths that have not been released
	scanAt   time.Time // when the next full scan is due
	failures int       // in a row
	reported string    // the last failure that was printed
}

// keepReleasing releases a directory whenever it has changed, until it is interrupted.
func (f *releaseFlags) keepReleasing(cmd *cobra.Command, setName string) (err error) {
	w := &releaseWatch{releaseFlags: f, cmd: cmd}
	if w.request, err = f.request(setName); err != nil {
		return err
	}
	if f.dir, err = filepath.Abs(f.dir); err != nil {
		return err
	}
	f.tree.live = true
	defer w.close()
	ctx := cmd.Context()
	for ctx.Err() == nil {
		err := w.attempt()
		if ctx.Err() != nil {
			break
		}
		// An error before the watch has begun is a mistake in the command, so it is not
		// retried.
		if err != nil && w.changes == nil {
			return err
		}
		w.awaitChanges(ctx, w.noteOutcome(err))
	}
	return nil
}

func (w *releaseWatch) close() {
	w.disconnect()
	if w.changes != nil {
		w.changes.Close()
	}
}

// attempt makes one release, if there is anything to release.
func (w *releaseWatch) attempt() error {
	if w.changes != nil {
		w.takeChanges()
		if delay := w.source.dates.delay(w.pathsToDate(), time.Now()); delay > 0 {
			time.Sleep(delay)
			w.takeChanges()
		}
	}
	// The connection is renewed for each full scan, which brings in the config anew.
	if w.node != nil && !w.isScanDue() {
		err := w.release(w.node)
		if err == nil || errors.Is(err, errNotQuiet) {
			return err
		}
		// The daemon may have been restarted since the last release, so try once more.
	}
	w.disconnect()
	node, err := openNode(w.cmd, false)
	if err != nil {
		return err
	}
	err = w.release(node)
	// A connection is kept only where logging in takes long. A node that was opened
	// for this command must be closed in any case, or no daemon could start.
	if err == nil && isRemote(w.cmd) && node.Settings.HasDaemon {
		w.node = node
		return nil
	}
	return cmp.Or(err, node.Close())
}

func (w *releaseWatch) disconnect() {
	if w.node != nil {
		_ = w.node.Close() // Each release has had its own answer.
		w.node = nil
	}
}

func (w *releaseWatch) takeChanges() {
	const maxPending = 1 << 17
	paths, rescan := w.changes.Take()
	w.pending = append(w.pending, paths...)
	slices.Sort(w.pending)
	w.pending = slices.Compact(w.pending)
	if rescan || len(w.pending) > maxPending {
		w.pending = nil
		w.scanAt = time.Time{}
	}
}

func (w *releaseWatch) isScanDue() bool { return !time.Now().Before(w.scanAt) }

// scheduleScan sets the next full scan, so that scans take a small share of the time.
func (w *releaseWatch) scheduleScan() {
	took := w.source.listingTook
	pause := max(scanInterval, 100*took)
	if !w.changes.IsActive() {
		pause = max(unwatchedScanInterval, 5*took)
	}
	w.scanAt = time.Now().Add(pause)
}

// noteOutcome reports how an attempt went, and returns when the next is due even
// if nothing changes.
func (w *releaseWatch) noteOutcome(err error) time.Time {
	switch {
	case errors.Is(err, errNotQuiet):
		return time.Now().Add(w.watch.quiet)
	case err != nil:
		w.failures++
		if err.Error() != w.reported {
			warn(w.cmd, fmt.Sprintf("%v\nStill watching %s, and trying again.", err, w.dir))
			w.reported = err.Error()
		}
		return time.Now().Add(watchRetries.Delay(w.failures))
	case w.failures > 0:
		warn(w.cmd, fmt.Sprintf("%s is being released again", w.dir))
	}
	w.failures = 0
	w.reported = ""
	return w.scanAt
}

// awaitChanges returns when some changes are ready to be released, or at a time if
// there have been none by then.
func (w *releaseWatch) awaitChanges(ctx context.Context, deadline time.Time) {
	pause := lonePause
	if w.changes.HasChanges() || w.failures > 0 {
		pause = burstPause
	}
	idle, cancelIdle := context.WithDeadline(ctx, deadline)
	defer cancelIdle()
	if !w.changes.Await(idle) {
		return
	}
	if w.watch.quiet > 0 {
		w.changes.Gather(ctx, w.watch.quiet)
		return
	}
	gathering, cancelGathering := context.WithTimeout(ctx, maxGather)
	defer cancelGathering()
	w.changes.Gather(gathering, pause)
}
