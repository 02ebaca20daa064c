package source_test

import (
	"os"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

const certificateFile = "demo.certificate.fnc"

// newSiteWithPast is a site whose backup differs from it in both ways: since it
// was taken, site0 has been deleted and site10 added.
func newSiteWithPast(t *testing.T) site {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	s.write(nameOf(10), record(10))
	s.wait(time.Hour)
	s.Expect(fnsl.Name(nameOf(0)), nil)
	return s
}

// backup gives put the files of newSite, the withdrawn one first.
func backup(put func(name string, content []byte)) {
	for i := range 10 {
		put(nameOf(i), record(i))
	}
	put(certificateFile, demo.Certificate(1))
}

func (s site) backupIn(dir string) {
	backup(func(name string, content []byte) { s.WriteFile(dir+"/"+name, content) })
}

func (s site) removeAll() {
	for _, entry := range nodetest.Must(os.ReadDir(s.Path("publish"))) {
		s.remove(entry.Name())
	}
}

func TestPuttingABackupInPlaceWithdrawsAndRestoresNothing(t *testing.T) {
	slowly := func(s site, pause time.Duration) {
		backup(func(name string, content []byte) {
			s.write(name, content)
			s.wait(pause)
		})
	}
	for name, putBack := range map[string]func(site){
		"emptied and refilled slowly":  func(s site) { s.removeAll(); s.wait(time.Minute); slowly(s, 20*time.Second) },
		"emptied and refilled at once": func(s site) { s.removeAll(); backup(s.write) },
		"copied over slowly":           func(s site) { slowly(s, time.Second) },
		"copied over with no daemon": func(s site) {
			s.Check(os.Remove(s.Path("publish/" + nameOf(10))))
			s.backupIn("publish")
			s.Restart(withKey)
			s.scan()
		},
		"renamed into place": func(s site) {
			s.backupIn("backup")
			s.Check(os.Rename(s.Path("publish"), s.Path("away")))
			s.Check(os.Rename(s.Path("backup"), s.Path("publish")))
			s.scan()
		},
		"linked into place": func(s site) {
			s.backupIn("backup")
			s.Check(os.RemoveAll(s.Path("publish")))
			s.Check(os.Symlink("backup", s.Path("publish")))
			s.scan()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSiteWithPast(t)
			putBack(s)
			s.wait(time.Hour)
			s.scan()
			s.Expect(fnsl.Name(nameOf(0)), nil)
			s.Expect(fnsl.Name(nameOf(10)), record(10))
			_, err := os.Stat(s.Path("publish/" + nameOf(10)))
			if source := s.expectServed(10); source.Withdrawn != 1 || source.Unconfirmed != (err != nil) {
				t.Errorf("status does not tell the differences: %+v", source)
			}
		})
	}
}

func TestAlarmEndsWithTheLastFileAndDeletingWorksAgain(t *testing.T) {
	s := newSite(t, withKey)
	s.removeAll()
	s.wait(time.Minute)
	backup(func(name string, content []byte) {
		if !s.expectServed(10).Unconfirmed {
			t.Fatalf("the alarm has ended before %s is back", name)
		}
		s.write(name, content)
		s.wait(10 * time.Second)
	})
	if s.expectServed(10).Unconfirmed {
		t.Fatal("the alarm outlasts its cause")
	}
	s.remove(nameOf(1))
	s.wait(10 * time.Second)
	s.expectServed(9)
	s.write(nameOf(1), record(1))
	s.wait(10 * time.Second)
	s.expectServed(10)
}

func TestDeletingAlongWithARenewalWithdraws(t *testing.T) {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	for _, name := range []string{"site1", "site2", "site3", "site4", "site5", "site6", "site7", "site8", "site9"} {
		renewed := demo.Lookup(name, 2)
		s.write("demo.lookup."+name+".fnsl", renewed)
		s.write("demo.lookup."+name+".fnsl", append(renewed, '\n')) // seen twice, as with "cp -p"
	}
	s.wait(10 * time.Second)
	s.expectServed(9)
}

func TestDanglingLinkWithdrawsNothing(t *testing.T) {
	s := newSite(t, withSubfolders)
	s.write("sub/"+nameOf(10), record(10))
	for _, name := range []string{nameOf(0), "sub"} {
		s.Check(os.RemoveAll(s.Path("publish/" + name)))
		s.Check(os.Symlink("../unmounted", s.Path("publish/"+name)))
	}
	s.scan()
	if s.wait(time.Hour); s.expectServed(11).Refused != 2 {
		t.Error("status does not count the links")
	}
	s.remove(nameOf(0))
	s.wait(10 * time.Second)
	s.expectServed(10)
}

func TestCommandWaitsOutNoDeletionThatIsHeld(t *testing.T) {
	s := newSite(t, withKey)
	s.WriteFile("publish/"+nameOf(10), record(10))
	for i := range 6 {
		s.Check(os.Remove(s.Path("publish/" + nameOf(i))))
	}
	s.Restart(withKey)
	if s.Check(s.ReadSources(ctx)); !s.expectServed(11).Unconfirmed {
		t.Error("status does not ask for confirmation")
	}
}
