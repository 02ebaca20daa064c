package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

var (
	lookups = change.NewArea("demo", "lookup")
	today   = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)
)

// rules has one keyring, and certificates lead.
type rules struct{}

func (rules) Keyring(change.Area) change.Keyring    { return "demo" }
func (rules) HoldsKeys(a change.Area) bool          { return a == change.NewArea("demo", "certificate") }
func (rules) Needs(change.Name) (change.Name, bool) { return "", false }

func open(t *testing.T, path string) *Store {
	t.Helper()
	s, err := Open(path, rules{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func fresh(t *testing.T) *Store { return open(t, filepath.Join(t.TempDir(), "store.db")) }

func update(t *testing.T, s *Store, write func(*Tx)) {
	t.Helper()
	if err := s.Update(func(tx *Tx) error { write(tx); return nil }); err != nil {
		t.Fatal(err)
	}
}

func lookup(i int) Version {
	return Version{Form: change.Record, Name: change.Name(fmt.Sprintf("demo.lookup.site%d.fnsl", i)), Key: change.KeyID{1}, Expires: today}
}

func put(tx *Tx, v Version) {
	tx.Log.Put(v, change.Change{Form: v.Form, Body: []byte("the body of " + v.Name)}, today)
}

func TestEntryComesBackAsItWasPut(t *testing.T) {
	want := Entry{Stored: time.UnixMilli(1e12),
		Version: Version{Seq: 1, Form: change.Record, Name: "demo.status.device1.fnsl", Key: change.KeyID{7}, Serial: change.Serial{9},
			Withdrawn: true, Digest: [32]byte{31: 5}, Expires: time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC), Edition: Edition{1, 65535}},
		Change: change.Change{Form: change.Record, Body: []byte("body"), MsgID: "id", Trail: route.Trail{
			From: pkt.Address{Zone: 1, Net: 2, Node: 3, Point: 4}, SeenBy: []pkt.NetNode{{Net: 5, Node: 6}}, Path: []pkt.NetNode{{Net: 7}}}}}
	update(t, fresh(t), func(tx *Tx) {
		tx.Log.Put(want.Version, want.Change, want.Stored)
		if got, _ := tx.Log.Entry(1); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v", got)
		}
	})
}

// The tallies are kept up change by change. They must equal a count from scratch.
func TestCountsMatchARecount(t *testing.T) {
	s, random := fresh(t), rand.New(rand.NewPCG(1, 1))
	for range 30 {
		update(t, s, func(tx *Tx) {
			tx.Keys.Set("demo", []change.KeyID{{byte(random.IntN(2))}})
			for range 40 {
				v := lookup(random.IntN(100))
				v.Key[0], v.Serial[0], v.Withdrawn = byte(random.IntN(2)), byte(random.IntN(256)), random.IntN(4) == 0
				v.Form, v.Expires = change.Form(1+random.IntN(2)), today.AddDate(0, 0, random.IntN(3)-1)
				put(tx, v)
			}
		})
		update(t, s, func(tx *Tx) {
			wantSums, wantCount, wantCounts, wantExpired := make([]uint64, 16), 0, AreaCount{Area: lookups}, 0
			for e := range tx.Log.After(0) {
				if slot := e.SlotHash(); tx.Keys.Sendable(&e.Version) {
					wantSums[slot.Bucket(4)] += e.hash(slot)
					wantCount++
				}
				switch {
				case e.Form == change.Statement:
				case e.Withdrawn:
					wantCounts.Withdrawn++
				default:
					wantCounts.Served++
					wantCounts.Former += int(flag(tx.Keys.IsFormer(&e.Version)))
					wantExpired += int(flag(e.Expires.Before(today)))
				}
			}
			if sums, count := tx.Counts.Digest(lookups, 4); count != wantCount || !slices.Equal(sums, wantSums) {
				t.Errorf("digest of %d is %v, want of %d: %v", count, sums, wantCount, wantSums)
			}
			if counts, expired := tx.Counts.ByArea(), tx.Counts.ExpiredBy(today.Add(time.Hour)); !slices.Equal(counts, []AreaCount{wantCounts}) || expired != wantExpired {
				t.Errorf("the area counts are %v with %d expired, want %v with %d", counts, expired, wantCounts, wantExpired)
			}
		})
	}
}

func TestCursorTakesCertificatesFirstAndEachNameOnce(t *testing.T) {
	certificate := Version{Form: change.Record, Name: "demo.certificate.fnc"}
	update(t, fresh(t), func(tx *Tx) {
		for _, v := range []Version{certificate, lookup(1), lookup(2), lookup(1), certificate} {
			put(tx, v)
		}
		var got []change.Name
		for cursor := (Cursor{}); cursor.Seq < tx.Log.Head(); {
			cursor = tx.Cursors.Follow(cursor, func(change.Area) bool { return true }, func(e *Entry) bool {
				got = append(got, e.Name)
				return false
			})
		}
		if want := []change.Name{certificate.Name, lookup(2).Name, lookup(1).Name}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	s := fresh(t)
	update(t, s, func(tx *Tx) { tx.wrote(tx.bolt.Bucket(metaBucket).Put(formatKey, fmt.Append(nil, Format+1))) })
	_ = s.Close()
	before, _ := os.ReadFile(s.path)
	if _, err := Open(s.path, rules{}); !errors.Is(err, ErrNewer) {
		t.Errorf("got %v", err)
	}
	if after, _ := os.ReadFile(s.path); !bytes.Equal(before, after) {
		t.Error("the file was changed")
	}
}

func TestSecondOpenerIsTold(t *testing.T) {
	if _, err := Open(fresh(t).path, rules{}); !errors.Is(err, ErrLocked) {
		t.Errorf("got %v", err)
	}
}

func TestDamageIsAnErrorAndNeverAWrongRecord(t *testing.T) {
	s := fresh(t)
	update(t, s, func(tx *Tx) {
		for i := range 1000 {
			put(tx, lookup(i))
		}
	})
	copyPath := s.path + ".copy"
	if err := s.CopyTo(copyPath); err != nil {
		t.Fatal(err)
	}
	good, _ := os.ReadFile(copyPath)
	const page = 16 << 10
	fill := func(from int, with byte) []byte {
		return append(bytes.Clone(good[:from]), bytes.Repeat([]byte{with}, len(good)-from)...)
	}
	for name, content := range map[string][]byte{
		"empty":          {},
		"text":           []byte("not a database"),
		"zeros":          fill(0, 0),
		"cut short":      good[:len(good)/2],
		"pages zeroed":   fill(2*page, 0),
		"pages of noise": fill(2*page, 0xA5),
		"a flipped bit":  bytes.Replace(good, []byte("body of demo.lookup.site500."), []byte("cody of demo.lookup.site500."), 1),
	} {
		path := filepath.Join(t.TempDir(), "store.db")
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		damaged, err := Open(path, rules{})
		if err == nil {
			_, err = Read(damaged, func(tx *Tx) int { return len(slices.Collect(tx.Log.After(0))) })
			_ = damaged.Close()
		}
		if !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestOurOwnPanicsAreNotBlamedOnTheFile(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("the panic was swallowed")
		}
	}()
	_ = fresh(t).View(func(*Tx) error { panic("a bug") })
}
