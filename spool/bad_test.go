package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/pkt"
)

func put(t *testing.T, b *Bad, name, content string) {
	t.Helper()
	check(t, b.Put(name, strings.NewReader(content), hub, "because"))
}

// contents reads the folder afresh, as after a restart.
func contents(t *testing.T, b *Bad) (items []BadItem, contents []string) {
	t.Helper()
	items, err := NewBad(b.dir, b.maxBytes, b.maxFiles).List()
	check(t, err)
	for _, item := range items {
		contents = append(contents, read(t, item.Path))
	}
	return items, contents
}

func expectContents(t *testing.T, b *Bad, want ...string) []BadItem {
	t.Helper()
	items, got := contents(t, b)
	expect(t, "set aside", got, want...)
	return items
}

func TestBadKeepsTheReasonAndTheLink(t *testing.T) {
	b := NewBad(filepath.Join(t.TempDir(), "bad"), 100, 10)
	expectContents(t, b)
	const reason = "two lines,\n\nFrom: 9:9/9"
	check(t, b.Put("a.pkt", strings.NewReader("one"), hub, reason))
	check(t, b.Put("b.pkt", strings.NewReader("two"), pkt.Address{}, reason))
	items := expectContents(t, b, "one", "two")
	if first := items[0]; first.Name != "a.pkt" || first.Size != 3 || first.From != hub || first.Reason != reason || !items[1].From.IsZero() {
		t.Errorf("listed %+v", items)
	}
	check(t, b.Remove("a.pkt"))
	expect(t, "files", tree(t, b.dir), "b.pkt", "b.pkt.reason")
	for _, name := range []string{"a.pkt", "", "..", "../bad/b.pkt", "b.pkt.reason"} {
		if err := b.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("removing %q: %v", name, err)
		}
	}
}

func TestBadNamesAreSafeAndUnique(t *testing.T) {
	b := NewBad(t.TempDir(), 100, 10)
	for i, name := range []string{"00000001.mo0", "00000001.mo0", "../up", "00000001.mo0.reason", expiredName} {
		put(t, b, name, fmt.Sprint(i))
	}
	if items := expectContents(t, b, "0", "1", "2", "3", "4"); !bundle.IsName(items[1].Name) || items[0].Reason != "because" {
		t.Errorf("listed %+v", items)
	}
}

func TestBadKeepsTheSameContentOnce(t *testing.T) {
	b := NewBad(t.TempDir(), 100, 10)
	put(t, b, "a.pkt", "same")
	check(t, NewBad(b.dir, 100, 10).Put("b.pkt", strings.NewReader("same"), hub, "a newer reason"))
	if item := expectContents(t, b, "same")[0]; item.Reason != "a newer reason" {
		t.Errorf("the reason is %q", item.Reason)
	}
	check(t, os.Remove(filepath.Join(b.dir, "a.pkt")))
	put(t, b, "a.pkt", "same")
	expectContents(t, b, "same")
}

func TestBadDropsTheOldestAndCounts(t *testing.T) {
	b := NewBad(t.TempDir(), 10, 3)
	for _, content := range []string{"d", "c", "b", "a"} {
		put(t, b, content, content)
	}
	expectContents(t, b, "c", "b", "a")
	put(t, b, "nine", "123456789")
	expectContents(t, b, "a", "123456789")
	put(t, b, "huge", "over the limit by itself")
	expect(t, "files", tree(t, b.dir), expiredName, "huge", "huge.reason")
	if count := NewBad(b.dir, 10, 3).Expired(); count != 5 {
		t.Errorf("%d expired", count)
	}
}

func TestBadFromManyGoroutines(t *testing.T) {
	b := NewBad(t.TempDir(), 1000, 10)
	var putters sync.WaitGroup
	for i := range 30 {
		putters.Go(func() {
			_, err := b.List()
			if err = errors.Join(err, b.Put("a.pkt", strings.NewReader(fmt.Sprint(i)), hub, "because")); err != nil {
				t.Error(err)
			}
		})
	}
	putters.Wait()
	if items, _ := contents(t, b); len(items) != 10 || b.Expired() != 20 {
		t.Errorf("%d kept, %d expired", len(items), b.Expired())
	}
}

func TestPutCutShortAtEachStep(t *testing.T) {
	for step := 1; ; step++ {
		b := NewBad(t.TempDir(), 100, 1)
		put(t, b, "old", "old")
		var err error
		if !failFrom(step, true, func() { err = b.Put("new", strings.NewReader("new"), hub, "because") }) {
			break
		}
		if err == nil {
			t.Fatalf("step %d failed unreported", step)
		}
		write(t, filepath.Join(b.dir, draftPrefix+"x"), "half")
		put(t, b, "new", "new")
		check(t, os.RemoveAll(filepath.Join(b.dir, expiredName)))
		expect(t, "files", tree(t, b.dir), "new", "new.reason")
	}
}
