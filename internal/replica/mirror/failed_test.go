package mirror_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// limitRoom makes the mirror's disk full once it holds that many files.
func limitRoom(t *testing.T, n *nodetest.Node, files int) (lift func()) {
	var mu sync.Mutex
	lift = sync.OnceFunc(durable.Intercept(func(op durable.Op, path string, run func() error) error {
		if op != durable.OpWrite || !strings.HasPrefix(path, n.Path("www")) {
			return run()
		}
		mu.Lock()
		defer mu.Unlock()
		used := 0
		_ = filepath.Walk(n.Path("www"), func(_ string, info fs.FileInfo, err error) error {
			if err == nil && !info.IsDir() && info.Size() > 0 {
				used++
			}
			return nil
		})
		if used >= files {
			return syscall.ENOSPC
		}
		return run()
	}))
	t.Cleanup(lift)
	return lift
}

func stateOf(n *nodetest.Node) mirror.State { return mirror.State(n.Status().Mirrors[0]) }

// onDisk returns a file of the mirror as it is, or nil.
func onDisk[Name ~string](n *nodetest.Node, name Name) []byte {
	content, _ := os.ReadFile(n.Path("www/" + string(name)))
	return content
}

func expectBlocked(t *testing.T, n *nodetest.Node, m *mirror.Mirror) {
	t.Helper()
	if err := m.CatchUp(t.Context()); !errors.Is(err, mirror.ErrBlocked) || n.Status().InStep {
		t.Fatalf("got %v, and the problems %q", err, n.Status().Problems)
	}
}

func TestNameThatCannotBeWrittenHoldsUpNoOther(t *testing.T) {
	n := filled(t, "")
	n.WriteFile("www/demo.lookup.cafe.fnsl/in the way", nil)
	n.Publish(demo.Lookup("cafe", 1), demo.Lookup("shop", 3))
	n.Withdraw(blog)
	expectBlocked(t, n, n.Mirrors[0])
	if string(onDisk(n, shop)) != string(demo.Lookup("shop", 3)) || onDisk(n, blog) != nil {
		t.Error("other changes were held up")
	}
	n.Check(n.Flush())
	n.Restart("")
	if s := stateOf(n); s.Blocked != 1 || s.Lag != 0 || s.Stalled != "" || s.BlockedNames[0] != "demo.lookup.cafe.fnsl: is a directory" {
		t.Errorf("after a restart: %+v", s)
	}
	n.Check(os.RemoveAll(n.Path("www/demo.lookup.cafe.fnsl")))
	nodetest.Must(n.Mirrors[0].Write())
	if onDisk(n, "demo.lookup.cafe.fnsl") == nil || !n.Status().InStep {
		t.Errorf("the obstacle outlives its cause: %q", n.Status().Problems)
	}
}

func TestBlockedCertificateKeepsItsRecordsBack(t *testing.T) {
	n := filled(t, "")
	n.Check(errors.Join(os.Remove(n.Path("www/"+certificate)), os.Remove(n.Path("www/"+string(shop)))))
	n.WriteFile("www/"+certificate+"/in the way", nil)
	check := n.Mirrors[0].NewCheck(mirror.CheckOptions{Repair: true})
	defer check.Close()
	nodetest.Must(check.Step(100))
	if check.Unrepaired != 2 || onDisk(n, shop) != nil {
		t.Errorf("the repair reports %+v", check.Files)
	}
}

func TestBatchIsWrittenInPartsWhereRoomIsShort(t *testing.T) {
	n := nodetest.New(t, "1:100/1", "")
	release := func(sign func(string, int) []byte) (records [][]byte) {
		for i := range 10 {
			records = append(records, sign(fmt.Sprint("gate", i), 1))
		}
		return records
	}
	n.Publish(append(release(demo.Lookup), demo.Certificate(1))...)
	n.Check(n.RunOnce(t.Context()))
	limitRoom(t, n, 11+3)
	n.Publish(append(release(rekeyed.Lookup), rekeyed.Certificate(2))...)
	n.Expect(certificate, rekeyed.Certificate(2))
	n.Expect("demo.lookup.gate9.fnsl", rekeyed.Lookup("gate9", 1))
}

func TestWithdrawalsSucceedOnAFullDisk(t *testing.T) {
	n := filled(t, "")
	lift := limitRoom(t, n, 0)
	n.Publish(demo.Lookup("shop", 3))
	expectBlocked(t, n, n.Mirrors[0])
	n.Withdraw(blog)
	expectBlocked(t, n, n.Mirrors[0])
	if s := stateOf(n); onDisk(n, blog) != nil || onDisk(n, shop) == nil || !strings.Contains(s.Stalled, "no space") {
		t.Errorf("got %+v", s)
	}
	lift()
	n.Clock = n.Clock.Add(time.Second)
	nodetest.Must(n.Mirrors[0].Write())
	if string(onDisk(n, shop)) != string(demo.Lookup("shop", 3)) || !n.Status().InStep {
		t.Errorf("with room again: %q", n.Status().Problems)
	}
}

// Some filesystems tell of a full disk only at the sync.
func TestFailedSyncOfABatchHoldsUpNoLaterChange(t *testing.T) {
	n := filled(t, "")
	defer durable.Intercept(func(op durable.Op, path string, run func() error) error {
		if op == durable.OpSyncAll || op == durable.OpSyncFile && strings.HasPrefix(path, n.Path("www")) {
			return syscall.ENOSPC
		}
		return run()
	})()
	for i := range 40 {
		n.Publish(demo.Lookup(fmt.Sprint("gate", i), 1))
	}
	expectBlocked(t, n, n.Mirrors[0])
	if s := stateOf(n); s.Lag != 0 || s.Blocked != 40 || onDisk(n, "demo.lookup.gate0.fnsl") != nil {
		t.Errorf("got %+v", s)
	}
}

func TestStallEndsWithItsCause(t *testing.T) {
	n := filled(t, "")
	m := n.Mirrors[0]
	second := func() error {
		n.Clock = n.Clock.Add(time.Second)
		_, err := m.Write()
		return errors.Join(err, m.Scrub())
	}
	n.Check(os.Rename(n.Path("www"), n.Path("away")))
	if second() == nil || stateOf(n).Stalled == "" {
		t.Fatal("no stall")
	}
	n.Check(os.Rename(n.Path("away"), n.Path("www")))
	if n.Check(second()); !n.Status().InStep {
		t.Errorf("a second later: %q", n.Status().Problems)
	}
}
