package logging

import (
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// transcript collects lines, less their timestamps.
type transcript struct {
	mu    sync.Mutex
	lines []string
}

func (tr *transcript) Write(line []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	_, rest, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	tr.lines = append(tr.lines, rest)
	return len(line), nil
}

// expect checks what was written since the last call.
func (tr *transcript) expect(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if got, want := strings.Join(tr.lines, "\n"), strings.Join(want, "\n"); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
	tr.lines = nil
}

func TestRepeatsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out transcript
		log := New(&out, slog.LevelInfo)
		for range 5 {
			log.Error("call failed", "err", errors.New("refused"))
		}
		out.expect(t, `level=ERROR msg="call failed" err=refused`)

		time.Sleep(quietPeriod)
		out.expect(t, `level=ERROR msg="call failed" err=refused repeated=4`)

		time.Sleep(quietPeriod)
		out.expect(t)
		log.Error("call failed", "err", errors.New("refused"))
		out.expect(t, `level=ERROR msg="call failed" err=refused`)
	})
}

func TestOnlyIdenticalFaultsAreLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out transcript
		log := New(&out, slog.LevelInfo)
		for range 2 {
			log.Debug("detail")
			log.Info("sent")
			log.With("link", "1:1/1").Warn("down")
			log.With("link", "1:1/2").Warn("down")
			log.Warn("down", "link", "1:1/3")
			log.WithGroup("peer").Warn("down", "link", "1:1/3")
		}
		out.expect(t,
			"level=INFO msg=sent",
			"level=WARN msg=down link=1:1/1",
			"level=WARN msg=down link=1:1/2",
			"level=WARN msg=down link=1:1/3",
			"level=WARN msg=down peer.link=1:1/3",
			"level=INFO msg=sent")
	})
}

func TestMemoryIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out transcript
		log := New(&out, slog.LevelInfo)
		for i := range 3 * maxTracked {
			log.Warn("refused", "n", i)
		}
		tracked := len(log.Handler().(limiter).repeats.suppressed)
		if tracked != maxTracked || len(out.lines) != 3*maxTracked {
			t.Errorf("tracked %d lines and wrote %d, want %d and all", tracked, len(out.lines), maxTracked)
		}
	})
}
