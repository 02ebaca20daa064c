package source_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

const (
	withoutKey = "[[source]]\npath = \"publish\"\n"
	withKey    = withoutKey + "publisher_key = \"publisher.pem\"\n"
)

var demo, ctx = nodetest.Demo(), context.Background()

// site is a node whose source holds a certificate and ten lookups.
type site struct {
	*nodetest.Node
	t *testing.T
}

func nameOf(i int) string { return fmt.Sprintf("demo.lookup.site%d.fnsl", i) }
func record(i int) []byte { return demo.Lookup(fmt.Sprint("site", i), 1) }

func newSite(t *testing.T, tables string) site {
	s := site{nodetest.New(t, "1:100/1", tables), t}
	s.WriteFile("publish/demo.certificate.fnc", demo.Certificate(1))
	for i := range 10 {
		s.WriteFile("publish/"+nameOf(i), record(i))
	}
	s.scan()
	return s
}

func (s site) scan() { s.Check(s.Sources[0].Scan(ctx)) }

func (s site) write(name string, content []byte) {
	s.WriteFile("publish/"+name, content)
	s.Check(s.Sources[0].Notice(ctx, []string{name}))
}

func (s site) remove(name string) {
	s.Check(os.Remove(s.Path("publish/" + name)))
	s.Check(s.Sources[0].Notice(ctx, []string{name}))
}

func (s site) wait(d time.Duration) {
	for end := s.Clock.Add(d); s.Clock.Before(end); s.Clock = s.Clock.Add(max(time.Second, d/100)) {
		s.Check(s.Sources[0].Maintain(ctx))
	}
}

func (s site) expectServed(lookups int) status.Source {
	s.t.Helper()
	report := s.Status()
	if got := report.Areas[1].Records; got != lookups {
		s.t.Fatalf("%d lookups are served, want %d; the source is %+v", got, lookups, report.Sources[0])
	}
	return report.Sources[0]
}

func TestNameComesFromTheContentAndTemporaryFilesAreIgnored(t *testing.T) {
	s := newSite(t, withoutKey)
	for _, name := range []string{".x.fnsl", ".x.fnsl.swp", "x.fnsl~", "#x.fnsl#", ".#x.fnsl", "x.fnsl.tmp", "4913"} {
		s.write(name, record(20))
	}
	s.scan()
	s.expectServed(10)
	s.write("Any Name.FNSL", record(20))
	s.Expect(fnsl.Name(nameOf(20)), record(20))
}

func TestHalfWrittenFileIsRefusedOnlyOnceItHasSettled(t *testing.T) {
	s := newSite(t, withoutKey)
	s.WriteFile("publish/"+nameOf(20), record(20)[:400])
	s.Clock = nodetest.Must(os.Stat(s.Path("publish/" + nameOf(20)))).ModTime()
	if s.Check(s.Sources[0].Notice(ctx, []string{nameOf(20)})); s.expectServed(10).Refused != 0 {
		t.Error("refused at once")
	}
	if s.wait(time.Minute); s.expectServed(10).Refused != 1 {
		t.Error("never refused")
	}
	if s.write(nameOf(20), record(20)); s.expectServed(11).Refused != 0 {
		t.Error("still counted as refused")
	}
}

func TestUnreadableFileIsNamed(t *testing.T) {
	s := newSite(t, withoutKey)
	// Not even root can read a link that leads to itself.
	s.Check(os.Symlink(nameOf(20), s.Path("publish/"+nameOf(20))))
	s.write(nameOf(21), []byte("not a record"))
	s.Check(s.Sources[0].Notice(ctx, []string{nameOf(20)}))
	s.wait(time.Minute)
	state := s.expectServed(10)
	if state.Refused != 2 || state.Unreadable != 1 || state.UnreadableNames[0] != nameOf(20) {
		t.Errorf("got %+v", state)
	}
}

func TestFilesAreOfferedAgainWhenTheKeyChanges(t *testing.T) {
	s, rekeyed := newSite(t, withoutKey), nodetest.Rekeyed()
	s.wait(time.Second)
	s.write(nameOf(0), rekeyed.Lookup("site0", 1))
	s.write("demo.certificate.fnc", rekeyed.Certificate(2))
	s.wait(time.Second)
	s.Expect(fnsl.Name(nameOf(0)), rekeyed.Lookup("site0", 1))
}

func TestDeletingWithdrawsAndPuttingBackRestores(t *testing.T) {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	s.wait(10 * time.Second)
	s.Expect(fnsl.Name(nameOf(0)), nil)
	s.WriteFile("publish/"+nameOf(0), record(0))
	s.Restart(withKey)
	s.scan()
	s.Expect(fnsl.Name(nameOf(0)), record(0))
}

func TestRecreatingOrRenamingWithdrawsNothing(t *testing.T) {
	s := newSite(t, withKey)
	s.remove(nameOf(0))
	s.remove(nameOf(1))
	s.wait(3 * time.Second)
	s.write(nameOf(0), record(0))
	s.write("renamed.fnsl", record(1))
	s.wait(time.Hour)
	if s.expectServed(10); s.Status().Totals.Applied != 11 {
		t.Errorf("totals: %+v", s.Status().Totals)
	}
	s.remove("renamed.fnsl")
	s.wait(10 * time.Second)
	s.Expect(fnsl.Name(nameOf(1)), nil)
}

func TestRescanOrRewriteRestoresNothing(t *testing.T) {
	s := newSite(t, withKey)
	s.Withdraw(fnsl.Name(nameOf(0)))
	s.write(nameOf(0), record(0))
	s.Restart(withKey)
	s.scan()
	s.wait(time.Minute)
	s.expectServed(9)
}

func TestDeletingAFileLeavesAnotherPublishersNewerVersion(t *testing.T) {
	s := newSite(t, withKey)
	s.Publish(demo.Lookup("site0", 2))
	s.remove(nameOf(0))
	s.wait(time.Minute)
	s.expectServed(10)
}

func TestMassDeletionWaitsForTheOperator(t *testing.T) {
	s := newSite(t, withKey)
	for i := range 6 { // slowly, as a large "rm" goes
		s.remove(nameOf(i))
		s.wait(3 * time.Second)
	}
	s.Restart(withKey)
	if s.wait(24 * time.Hour); !s.expectServed(10).Unconfirmed || s.Status().InStep {
		t.Error("status does not ask for confirmation")
	}
	if results := nodetest.Must(s.Sources[0].Confirm(nil)); len(results) != 6 || s.expectServed(4).Unconfirmed {
		t.Errorf("confirmed %d", len(results))
	}
}

func TestUnmountedSourceWithdrawsNothing(t *testing.T) {
	s := newSite(t, withKey)
	s.Check(os.Rename(s.Path("publish"), s.Path("away")))
	if err := s.Sources[0].Scan(ctx); err == nil || s.expectServed(10).Error == "" {
		t.Error("a missing directory is not reported")
	}
	s.Check(os.Mkdir(s.Path("publish"), 0o755))
	s.scan()
	s.wait(time.Hour)
	s.Check(os.Remove(s.Path("publish")))
	s.Check(os.Rename(s.Path("away"), s.Path("publish")))
	s.scan()
	if s.wait(2 * time.Second); s.expectServed(10).Unconfirmed {
		t.Error("still asks for confirmation")
	}
}

func TestWithoutAKeyDeletionsAreListed(t *testing.T) {
	s := newSite(t, withoutKey)
	s.remove(nameOf(3))
	if s.wait(time.Hour); !slices.Equal(s.expectServed(10).DeletedNames, []string{nameOf(3)}) {
		t.Error("status does not list the file")
	}
	if s.Withdraw(fnsl.Name(nameOf(3))); s.expectServed(9).Deleted != 0 {
		t.Error("status still lists the file")
	}
}
