package source_test

import (
	"os"
	"testing"
	"time"
)

func TestFileThatIsBackUnnoticedIsNotWithdrawn(t *testing.T) {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	s.WriteFile("publish/"+nameOf(0), record(0))
	s.wait(10 * time.Second)
	if source := s.expectServed(10); source.Deleted != 0 {
		t.Errorf("it still counts as deleted: %+v", source)
	}
}

func TestFirstFilesOfARemovedDirectoryAreNotWithdrawn(t *testing.T) {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	s.Check(os.RemoveAll(s.Path("publish")))
	s.Clock = s.Clock.Add(time.Minute)
	if err := s.Sources[0].Maintain(ctx); err == nil {
		t.Error("the missing directory is not reported")
	}
	s.expectServed(10)
}
