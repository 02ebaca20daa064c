package sets

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/hook"
)

// hookLimit is how long the on_release program may run.
const hookLimit = time.Minute

// hookResult is the outcome of the last run of the on_release program. It is
// saved only after the run, so a crash leads to another.
type hookResult struct {
	Release release.ID `json:"release"`
	Error   string     `json:"error,omitempty"`
	Ended   time.Time  `json:"ended"`
}

// releaseHook runs a set's on_release program after its mirror has switched. It
// runs apart from the set's other work, so a program that hangs delays no release.
type releaseHook struct {
	set     release.Name
	command []string // empty if there is none
	mirror  string
	state   *state

	running sync.Mutex
	retry   chan struct{} // cuts short the pause after a failure
}

func newReleaseHook(name release.Name, rule *Rule, st *state) *releaseHook {
	return &releaseHook{
		set:     name,
		command: rule.OnRelease,
		mirror:  rule.MirrorOf(name),
		state:   st,
		retry:   make(chan struct{}, 1),
	}
}

// isDue reports whether the program has yet to succeed for the release that is
// shown. The caller holds state.mu.
func (h *releaseHook) isDue() bool {
	if len(h.command) == 0 || h.state.Shown == (release.ID{}) {
		return false
	}
	return h.state.Hook.Release != h.state.Shown || h.state.Hook.Error != ""
}

// holdsUp reports whether a release counts as served only once the program has
// succeeded. The caller holds state.mu.
func (h *releaseHook) holdsUp(id release.ID) bool {
	return h.isDue() && h.state.Shown.Compare(id) >= 0
}

// failure returns how the program failed for the release that is shown, or "".
// The caller holds state.mu.
func (h *releaseHook) failure() string {
	if !h.isDue() || h.state.Hook.Release != h.state.Shown {
		return ""
	}
	return h.state.Hook.Error
}

// blocker returns the failure if it is recent. An older one may have been put
// right since, so the program is run again first. The caller holds state.mu.
func (h *releaseHook) blocker() string {
	const freshFor = 2 * time.Second
	failure := h.failure()
	if failure == "" {
		return ""
	}
	if h.state.now().Sub(h.state.Hook.Ended) < freshFor {
		return "on_release failed: " + failure
	}
	select {
	case h.retry <- struct{}{}:
	default:
	}
	return ""
}

// RunHook runs the on_release program if it has yet to succeed for the release
// that the mirror shows.
func (s *Set) RunHook(ctx context.Context) error {
	h := s.hook
	h.running.Lock()
	defer h.running.Unlock()

	h.state.mu.Lock()
	isDue := h.isDue()
	shown := h.state.Shown
	h.state.mu.Unlock()
	if !isDue {
		return nil
	}

	env := []string{
		"FNSRELAY_SET=" + string(h.set),
		fmt.Sprint("FNSRELAY_RELEASE=", shown.Serial),
		"FNSRELAY_PATH=" + h.mirror,
	}
	err := hook.Run(ctx, h.command, env, hookLimit)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	result := hookResult{Release: shown, Ended: h.state.now()}
	if err != nil {
		result.Error = err.Error()
		err = fmt.Errorf("on_release failed: %w", err)
	}
	h.state.update(func() { h.state.Hook = result })
	return err
}

// runHooks calls RunHook after each switch until ctx ends, and again after a
// failure. It calls ran after each run.
func (s *Set) runHooks(ctx context.Context, ran func()) {
	retries := backoff.Policy{Min: time.Second, Max: time.Minute}
	failures := 0
	var again <-chan time.Time // nil unless the last run failed
	for ctx.Err() == nil {
		changed := s.changed()
		isNewSwitch := read(s.state, func() bool { return s.hook.isDue() && s.hook.failure() == "" })
		if isNewSwitch {
			failures = 0
		}
		if isNewSwitch || again == nil {
			wasDue := read(s.state, s.hook.isDue)
			again = nil
			if err := s.RunHook(ctx); err != nil && ctx.Err() == nil {
				failures++
				again = time.After(retries.Delay(failures))
				s.log.Error("the hook will be run again", "error", err)
			}
			if wasDue {
				ran()
			}
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-again:
			again = nil
		case <-s.hook.retry:
			again = nil
		}
	}
}
