package task_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/task"
)

func TestRunOnceKeepsTheOrderAndOutlastsFailures(t *testing.T) {
	var ran []string
	once := func(name string, err error) task.Task {
		return task.Task{Once: func(context.Context) error {
			ran = append(ran, name)
			return err
		}}
	}
	errMirror := errors.New("mirror")
	errLink := errors.New("link")
	daemonOnly := task.Task{Run: func(context.Context) { t.Error("a command ran the daemon's task") }}

	err := task.List{once("mirror", errMirror), daemonOnly, once("set", nil), once("link", errLink)}.RunOnce(t.Context())
	if !slices.Equal(ran, []string{"mirror", "set", "link"}) {
		t.Errorf("ran %v", ran)
	}
	if !errors.Is(err, errMirror) || !errors.Is(err, errLink) {
		t.Errorf("got %v, want both errors", err)
	}
}

func TestRunStartsEveryTaskAndWaitsForThemAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stopped := make(chan struct{}, 2)
		slowToStop := task.Task{Run: func(ctx context.Context) {
			<-ctx.Done()
			time.Sleep(time.Minute)
			stopped <- struct{}{}
		}}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()

		start := time.Now()
		task.List{slowToStop, slowToStop}.Run(ctx)
		if took := time.Since(start); len(stopped) != 2 || took != 2*time.Minute {
			t.Errorf("%d tasks had stopped after %s", len(stopped), took)
		}
	})
}

// commits is a Notifier that commits once for each value sent.
type commits chan struct{}

func (c commits) Changed() <-chan struct{} { return c }

func TestLoopStepsOnProgressCommitsWakesAndTicks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := make(commits, 1)
		loop := task.NewLoop(slog.New(slog.DiscardHandler), store)
		var steps, ticks atomic.Int64
		var diskIsFull atomic.Bool
		errFull := errors.New("the disk is full")
		failure := func() error {
			if diskIsFull.Load() {
				return errFull
			}
			return nil
		}
		go loop.Run(t.Context(), task.Steps{
			Step: func() (bool, error) {
				return steps.Add(1) < 3, failure()
			},
			EverySecond: func() error {
				ticks.Add(1)
				return nil
			},
		})
		expect := func(when string, want int64) {
			t.Helper()
			synctest.Wait()
			if steps.Load() != want || !errors.Is(loop.Err(), failure()) {
				t.Fatalf("%s: %d steps and error %v, want %d and %v", when, steps.Load(), loop.Err(), want, failure())
			}
		}

		expect("at the start", 3)
		store <- struct{}{}
		expect("after a commit", 4)

		diskIsFull.Store(true)
		loop.Wake()
		expect("after a wake", 5)
		store <- struct{}{}
		expect("after a commit while stalled", 5)
		<-store

		time.Sleep(time.Second)
		expect("after a second", 6)
		if ticks.Load() != 1 {
			t.Errorf("maintenance ran %d times", ticks.Load())
		}

		diskIsFull.Store(false)
		loop.Wake()
		expect("after recovering", 7)
	})
}
