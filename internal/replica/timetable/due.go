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

// Run publishes each record at its time until ctx ends.
func (t *Timetable) Run(ctx context.Context, log *slog.Logger) {
	for ctx.Err() == nil {
		var due <-chan time.Time
		if err := t.PublishDue(); err != nil {
			log.Error("cannot publish what is due", "error", err)
			due = time.After(time.Second)
		} else if count, _, at := t.Next(); count > 0 {
			due = time.After(min(at.Sub(t.now()), 5*time.Second)) // the clock may be set meanwhile
		}
		select {
		case <-ctx.Done():
		case <-t.woken:
		case <-due:
		}
	}
}

// PublishDue offers the intake every record whose time has come.
func (t *Timetable) PublishDue() error {
	for names := t.dueNames(); len(names) > 0; {
		var versions []store.Version
		batch := intake.Batch{From: store.ItsTime, Urgent: len(names) < intake.BatchCount}
		err := t.store.View(func(tx *store.Tx) error {
			for size := 0; len(names) > 0 && len(versions) < intake.BatchCount && size < intake.BatchBytes; names = names[1:] {
				if v, held := tx.Index.Record(change.TimedName(names[0])); held && IsWaiting(tx, &v) && !t.now().Before(TimeOf(&v)) {
					body := recordIn(tx, &v)
					versions, size = append(versions, v), size+len(body)
					entry, _ := tx.Log.Entry(v.Seq)
					batch.Offers = append(batch.Offers, intake.Offer{Label: string(names[0]), Belated: entry.Stored.After(TimeOf(&v)),
						Change: change.Change{Form: change.Record, Body: body}})
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		batch.Then = func(tx *store.Tx, results []intake.Result) {
			tx.History.SetOrigin(batch.From)
			tx.MarkPast() // a restored store may be publishing what has been withdrawn since
			for i, result := range results {
				if result.Outcome != intake.Deferred {
					published(tx).Put([]byte(result.Label), versions[i].Serial[:])
				}
			}
		}
		if _, _, err := t.intake.Apply(batch); err != nil {
			return err
		}
		if err := t.review(versions); err != nil {
			return err
		}
	}
	return t.intake.RetryEarly()
}

func (t *Timetable) review(versions []store.Version) error {
	t.noting.Lock()
	defer t.noting.Unlock()
	return t.store.View(func(tx *store.Tx) error {
		for i := range versions {
			held, _ := tx.Index.Record(versions[i].Name) // which may have replaced it meanwhile
			if t.note(tx, &held); IsWaiting(tx, &versions[i]) {
				return errors.New("too many records wait for a certificate")
			}
		}
		return nil
	})
}

// dueNames puts keys first and status records last, however they are batched.
func (t *Timetable) dueNames() (names []change.Name) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	for name, s := range t.waiting {
		if !now.Before(s.at) {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, func(a, b change.Name) int {
		return cmp.Or(cmp.Compare(record.PhaseOf(a), record.PhaseOf(b)), cmp.Compare(a, b))
	})
	return names
}
