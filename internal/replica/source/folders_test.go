package source_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

const withSubfolders = withKey + "subfolders = true\n"

func (s site) move(from, to string) {
	s.Check(os.MkdirAll(filepath.Dir(s.Path("publish/"+to)), 0o755))
	s.Check(os.Rename(s.Path("publish/"+from), s.Path("publish/"+to)))
	for _, name := range []string{from, to} {
		if !s.Config.Sources[0].Subfolders {
			name, _, _ = strings.Cut(name, "/") // as far as it is watched
		}
		s.Check(s.Sources[0].Notice(ctx, []string{name}))
	}
}

func TestMovingAmongSubfoldersChangesNothing(t *testing.T) {
	s := newSite(t, withSubfolders)
	s.Withdraw(fnsl.Name(nameOf(0)))
	before := s.Status().Totals.Applied
	for i := range 2 {
		s.move(nameOf(i), "a/b/"+nameOf(i))
	}
	s.wait(time.Minute)
	s.move("a", "c/d")
	s.scan()
	s.wait(time.Minute)
	source := s.expectServed(9)
	if s.Status().Totals.Applied != before || source.Deleted != 0 || !slices.Equal(source.WithdrawnNames, []string{"c/d/b/" + nameOf(0)}) {
		t.Errorf("%d changes, and the source is %+v", s.Status().Totals.Applied-before, source)
	}
	s.Check(os.RemoveAll(s.Path("publish/c")))
	s.scan()
	s.wait(time.Minute)
	s.expectServed(8)
}

func TestMovingToAnotherSourceChangesNothing(t *testing.T) {
	s := newSite(t, withKey+"[[source]]\npath = \"other\"\npublisher_key = \"publisher.pem\"\n")
	s.WriteFile("other/"+nameOf(10), record(10))
	s.Check(s.Sources[1].Scan(ctx))
	s.Withdraw(fnsl.Name(nameOf(0)))
	for i := range 2 {
		s.Check(os.Rename(s.Path("publish/"+nameOf(i)), s.Path("other/"+nameOf(i))))
		for _, source := range s.Sources {
			s.Check(source.Notice(ctx, []string{nameOf(i)}))
		}
	}
	s.wait(time.Minute)
	s.Check(s.Sources[1].Maintain(ctx))
	s.Expect(fnsl.Name(nameOf(0)), nil)
	s.Expect(fnsl.Name(nameOf(1)), record(1))
}

func TestHiddenFoldersAreNotRead(t *testing.T) {
	s := newSite(t, withSubfolders)
	s.WriteFile("publish/.git/"+nameOf(10), record(10))
	s.WriteFile("publish/a/.old/"+nameOf(11), record(11))
	s.WriteFile("publish/a/"+nameOf(12), record(12))
	s.scan()
	s.expectServed(11)
}

func TestRecordsInUnreadSubfoldersAreNamed(t *testing.T) {
	s := newSite(t, withKey)
	s.move(nameOf(0), "old/"+nameOf(0))
	if s.wait(time.Minute); !slices.Equal(s.expectServed(9).PassedOver, []string{"old/" + nameOf(0)}) {
		t.Errorf("no warning: %q", s.Status().Warnings)
	}
	s.move("old/"+nameOf(0), nameOf(0))
	if s.wait(time.Minute); len(s.expectServed(10).PassedOver) > 0 {
		t.Errorf("the warning outlasts its cause: %q", s.Status().Warnings)
	}
}

func TestTurningSubfoldersOffWithdrawsNothing(t *testing.T) {
	s := newSite(t, withSubfolders)
	s.write("a/"+nameOf(10), record(10))
	s.Restart(withKey)
	s.scan()
	if s.wait(time.Hour); len(s.expectServed(11).PassedOver) != 1 {
		t.Errorf("no warning: %q", s.Status().Warnings)
	}
}
