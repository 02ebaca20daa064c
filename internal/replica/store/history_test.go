package store

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

type noRules struct{}

func (noRules) Keyring(change.Area) change.Keyring    { return "" }
func (noRules) HoldsKeys(change.Area) bool            { return false }
func (noRules) Needs(change.Name) (change.Name, bool) { return "", false }

func storeWith(t *testing.T, commits ...func(*Tx)) *Store {
	s, err := Open(filepath.Join(t.TempDir(), "store.db"), noRules{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	for _, commit := range commits {
		if err := s.Update(func(tx *Tx) error { commit(tx); return nil }); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

func putVersion(tx *Tx, name string, serial int, from pkt.Address) {
	v := Version{Form: change.Record, Name: change.Name("a.b." + name), Serial: change.Serial{byte(serial), byte(serial >> 8), byte(serial >> 16)}}
	tx.Log.Put(v, change.Change{Form: change.Record, Trail: route.Trail{From: from}}, time.Unix(int64(serial), 0))
}

func stepsOf(s *Store, names Names) []string {
	steps, _ := Read(s, func(tx *Tx) (steps []string) {
		for step := range tx.History.Steps(names) {
			steps = append(steps, fmt.Sprintf("%s %d>%d %s", step.Name, step.Replaces[0], step.Serial[0], step.From))
		}
		return steps
	})
	return steps
}

func TestHistoryOutlivesReplacement(t *testing.T) {
	here, link := pkt.Address{}, pkt.Address{Zone: 1, Net: 100, Node: 2}
	s := storeWith(t,
		func(tx *Tx) { putVersion(tx, "x", 1, here); tx.History.SetOrigin("/srv") },
		func(tx *Tx) { putVersion(tx, "y", 1, link) },
		func(tx *Tx) { putVersion(tx, "x", 2, link); putVersion(tx, "x", 3, here) },
		func(tx *Tx) { // Logging an entry again is not a change.
			v, _ := tx.Index.Record("a.b.y")
			tx.Log.PutAgain(v, change.Change{Form: change.Record}, time.Unix(4, 0))
		})
	want := []string{"a.b.x 2>3 by hand", "a.b.x 1>2 1:100/2", "a.b.y 0>1 1:100/2", "a.b.x 0>1 /srv"}
	if got := stepsOf(s, Names{}); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := stepsOf(s, Names{Prefix: "a.b.y"}); !slices.Equal(got, want[2:3]) {
		t.Errorf("by name, got %q", got)
	}
}

func TestEntrySaysThatItWasLoggedAgain(t *testing.T) {
	s := storeWith(t, func(tx *Tx) { putVersion(tx, "x", 1, pkt.Address{}) })
	for _, step := range []struct {
		what            string
		put             func(*Log, Version, change.Change, time.Time)
		withdrawn, want bool
	}{
		{what: "moved", put: (*Log).PutAgain, want: true},
		{what: "hidden", put: (*Log).PutAgain, withdrawn: true},
		{what: "restored", put: (*Log).PutAgain},
		{what: "moved once more", put: (*Log).PutAgain, want: true},
		{what: "replaced", put: (*Log).Put},
	} {
		err := s.Update(func(tx *Tx) error {
			v, _ := tx.Index.Record("a.b.x")
			v.Withdrawn = step.withdrawn
			step.put(&tx.Log, v, change.Change{Form: change.Record}, time.Unix(4, 0))

			indexed, _ := tx.Index.Record("a.b.x")
			logged, _ := tx.Log.Entry(indexed.Seq)
			if indexed.LoggedAgain != step.want || logged.LoggedAgain != step.want || logged.Withdrawn != step.withdrawn {
				t.Errorf("%s: the index has %+v, and the log %+v", step.what, indexed, logged.Version)
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestHistoryIsBoundedAndFreeForNewNames(t *testing.T) {
	const puts = KeptReplaced + 3000
	s := storeWith(t, func(tx *Tx) {
		for i := range 100 {
			putVersion(tx, fmt.Sprint(i), 1, pkt.Address{})
		}
		tx.History.flush()
		if tx.Table(replacedTable).Len()+len(tx.History.replaced.lastRow()) > 0 || tx.Table(originsTable).Len() != 1 {
			t.Error("new names cost more than one row")
		}
	}, func(tx *Tx) {
		for i := range puts {
			putVersion(tx, "x", i+1, pkt.Address{})
		}
	})
	until, _ := Read(s, func(tx *Tx) time.Time { return tx.History.ForgottenUntil() })
	if kept := len(stepsOf(s, Names{Prefix: "a.b.x"})); kept <= KeptReplaced || kept > KeptReplaced+200 || until.IsZero() {
		t.Errorf("%d steps are kept, and the rest forgotten until %v", kept, until)
	}
}
