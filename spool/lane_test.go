package spool

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestNoLoggerIsNeeded(t *testing.T) {
	dir := t.TempDir()
	write(t, dir+"/a.pkt", "x")
	write(t, dir+"/stray", "x")
	in := NewInbound(dir, nil, func(context.Context, *os.File, bool) error { return errFull })
	if _, err := in.Scan(t.Context()); err == nil {
		t.Error("the failure went unreported")
	}
	// One that can be neither watched nor read.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	in = NewInbound(dir+"/stray/in", nil, nil)
	in.Run(ctx)
	if _, err := in.Scan(t.Context()); err == nil {
		t.Error("the unreadable directory went unreported")
	}
}

func TestRetriesYieldToNewFilesAndRest(t *testing.T) {
	ts := newTosser(t, func(content string, _ bool) error {
		if content == "stuck" {
			return errFull
		}
		return nil
	})
	ts.Whole = true
	l := ts.mainLane
	expectPass := func(offers ...string) {
		t.Helper()
		ts.offers = nil
		l.pass(t.Context())
		expect(t, "offers", ts.offers, offers...)
	}
	ts.arrive("a.pkt", "stuck", 1)
	ts.arrive("b.pkt", "stuck", 2)
	expectPass("a.pkt:stuck", "b.pkt:stuck")
	for _, a := range l.waiting {
		a.failedAt = a.failedAt.Add(-time.Hour)
	}
	ts.arrive("c.pkt", "new", 3)
	ts.Wake()
	expectPass("c.pkt:new")
	expectPass("a.pkt:stuck")
	if !l.pausedUntil.After(l.waiting["a.pkt"].failedAt) {
		t.Error("no rest follows a failed retry")
	}
	l.pausedUntil = time.Now().Add(time.Hour)
	ts.arrive("d.pkt", "new", 4)
	expectPass("d.pkt:new")
	expectPass()
	l.pausedUntil = time.Time{}
	expectPass("b.pkt:stuck")
}

func TestRetryIsNeitherHotNorLate(t *testing.T) {
	a := &arrival{failedAt: time.Unix(100, 0), failures: 1000}
	expect(t, "pauses without and with news", []time.Duration{
		a.retryAt(time.Unix(99, 0)).Sub(a.failedAt), a.retryAt(time.Unix(101, 0)).Sub(a.failedAt),
	}, 4*time.Second, time.Second)
}

func TestFileThatCannotBeRemovedIsTossedOnce(t *testing.T) {
	ts := newTosser(t, acceptAll)
	ts.arrive("a.pkt", "x", 1)
	t.Run("while it is denied", func(t *testing.T) {
		deny(t, filepath.Join(ts.dir, "a.pkt"))
		ts.expectScan(false, os.ErrPermission, "a.pkt:x")
		ts.expectScan(false, os.ErrPermission)
	})
	ts.expectScan(true, nil)
}

func TestUrgentFileOvertakesOthers(t *testing.T) {
	dir := t.TempDir()
	begun, release := make(chan string, 3), make(chan struct{})
	in := NewInbound(dir, nil, func(ctx context.Context, f *os.File, _ bool) error {
		content, err := io.ReadAll(f)
		if begun <- string(content); len(content) > 1 {
			select {
			case <-release:
			case <-ctx.Done():
			}
		}
		return err
	})
	in.Whole, in.Urgent = true, func(name string) bool { return name == "c.pkt" }
	write(t, dir+"/a.pkt", "large")
	write(t, dir+"/b.pkt", "later")
	var running sync.WaitGroup
	running.Go(func() { in.Run(t.Context()) })
	t.Cleanup(running.Wait)
	order := []string{<-begun}
	write(t, dir+"/.new", "s")
	check(t, os.Rename(dir+"/.new", dir+"/c.pkt"))
	in.Wake()
	testenv.Eventually(t, "the small file is tossed", func() bool { return !exists(dir + "/c.pkt") })
	close(release)
	expect(t, "order", append(order, <-begun, <-begun), "large", "s", "later")
}
