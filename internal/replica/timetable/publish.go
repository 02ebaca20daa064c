package timetable

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

const (
	// maxSleep bounds the wait for the next record, since the clock may be set meanwhile.
	maxSleep = 5 * time.Second
	// holdInterval is how often a record that is held back is looked at again.
	holdInterval = 100 * time.Millisecond
	// maxOversleep is how late a sleep may end before the process is taken to have been suspended.
	maxOversleep = time.Second
)

// Run publishes each record at its time until ctx ends.
func (t *Timetable) Run(ctx context.Context, log *slog.Logger) {
	for ctx.Err() == nil {
		if err := t.PublishDue(); err != nil {
			log.Error("cannot publish what is due", "error", err)
			t.sleep(ctx, time.Second)
		} else if count, _, at := t.Next(); count > 0 {
			t.sleep(ctx, sleepUntil(at, t.now()))
		} else {
			t.await(ctx, nil)
		}
	}
}

// sleep waits for at most a duration.
func (t *Timetable) sleep(ctx context.Context, duration time.Duration) {
	// Round drops the monotonic reading, which stands still while a machine is suspended.
	deadline := t.now().Round(0).Add(duration)
	t.await(ctx, time.After(duration))
	t.noteWaking(deadline)
}

// await returns when the timer fires, the schedule changes or ctx ends.
func (t *Timetable) await(ctx context.Context, timer <-chan time.Time) {
	select {
	case <-ctx.Done():
	case <-t.wake:
	case <-timer:
	}
}

// noteWaking records that the process has resumed, if a sleep has ended long after its deadline.
func (t *Timetable) noteWaking(deadline time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now := t.now(); now.Sub(deadline) > maxOversleep {
		t.resumed = now
	}
}

// sleepUntil returns how long to sleep for a record that is due at a time. If
// that has passed, the record is held back, and is looked at ever less often.
func sleepUntil(at, now time.Time) time.Duration {
	if at.After(now) {
		return min(at.Sub(now), maxSleep)
	}
	return min(holdInterval+now.Sub(at)/10, time.Second)
}

// PublishDue offers the intake every record whose time has come, unless they are
// held back because a cancellation may have been missed.
func (t *Timetable) PublishDue() error {
	hold, err := store.Read(t.store, t.Hold)
	if err != nil {
		return err
	}
	var names []change.Name
	if hold.Until == "" {
		names = t.dueNames(hold.checkedAt)
	}
	for len(names) > 0 {
		done, err := t.publishBatch(names)
		if err != nil {
			return err
		}
		names = names[done:]
	}
	return t.intake.RetryEarly()
}

// dueNames returns the names whose time has come. Certificates come first and
// status records last, so that the order is right however they are batched.
func (t *Timetable) dueNames(now time.Time) (names []change.Name) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, s := range t.waiting {
		if !now.Before(s.at) {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, func(a, b change.Name) int {
		byPhase := cmp.Compare(record.PhaseOf(a), record.PhaseOf(b))
		return cmp.Or(byPhase, cmp.Compare(a, b))
	})
	return names
}

// publishBatch handles as many of the names as fit in one batch, and returns how many.
func (t *Timetable) publishBatch(names []change.Name) (done int, err error) {
	batch := intake.Batch{From: store.OnSchedule, Urgent: len(names) < intake.BatchCount}
	var versions []store.Version // the timed record of each offer
	err = t.store.View(func(tx *store.Tx) error {
		size := 0
		for _, name := range names {
			if len(versions) >= intake.BatchCount || size >= intake.BatchBytes {
				break
			}
			done++
			v, found := timedVersion(tx, name)
			if !found || !isDue(tx, &v, t.now()) {
				continue
			}
			offer := offerFor(tx, name, &v)
			batch.Offers = append(batch.Offers, offer)
			versions = append(versions, v)
			size += len(offer.Body)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	batch.Then = func(tx *store.Tx, results []intake.Result) {
		tx.History.SetOrigin(batch.From)
		// A store that has not caught up may be publishing a record that has been withdrawn since.
		tx.AdvanceMark()
		for i, result := range results {
			if result.Outcome != intake.Deferred {
				publishedTable(tx).Put([]byte(result.Label), versions[i].Serial[:])
			}
		}
	}
	if _, _, err := t.intake.Apply(batch); err != nil {
		return 0, err
	}
	if err := t.releaseSlots(versions); err != nil {
		return 0, err
	}
	return done, t.store.Update(dropUselessOrphans)
}

// offerFor returns the offer of the record inside a timed record.
func offerFor(tx *store.Tx, name change.Name, v *store.Version) intake.Offer {
	entry, _ := tx.Log.Entry(v.Seq)
	return intake.Offer{
		Change: change.Change{Form: change.Record, Body: innerRecord(tx, v)},
		Label:  string(name),
		Late:   entry.Stored.After(TimeOf(v)),
	}
}

// releaseSlots updates the slots of timed records that were just offered. It
// fails if the intake deferred one, so that Run pauses before it tries again.
func (t *Timetable) releaseSlots(offered []store.Version) error {
	t.refreshMu.Lock()
	defer t.refreshMu.Unlock()
	return t.store.View(func(tx *store.Tx) error {
		for i := range offered {
			// A later timed record may have replaced the offered one meanwhile.
			current, _ := tx.Index.Record(offered[i].Name)
			t.updateSlot(tx, &current)
			if IsWaiting(tx, &offered[i]) {
				return errors.New("too many records wait for a certificate")
			}
		}
		return nil
	})
}
