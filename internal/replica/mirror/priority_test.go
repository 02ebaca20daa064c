package mirror_test

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

var bulk = sync.OnceValue(func() (records [][]byte) {
	for i := range mirror.SyncEachUpTo + 1 {
		records = append(records, demo.Lookup(fmt.Sprint("bulk", i), 1))
	}
	return records
})

// duringBatch runs a test while a large batch hangs in its sync of the filesystem,
// until finish gives the outcome of that.
func duringBatch(t *testing.T, more [][]byte, test func(t *testing.T, n *nodetest.Node, finish func(error))) {
	if !durable.CanSyncAll {
		t.Skip("this system syncs each file")
	}
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))) // the bubble's clock starts before the records' UIDs
		n := filled(t, "")
		n.Publish(append(more, bulk()...)...)
		synced, written := make(chan error), make(chan error)
		defer durable.Intercept(func(op durable.Op, _ string, run func() error) error {
			if op == durable.OpSyncAll {
				return <-synced
			}
			return run()
		})()
		go func() {
			_, err := n.Mirrors[0].Write()
			written <- err
		}()
		synctest.Wait()
		test(t, n, func(outcome error) {
			synced <- outcome
			close(synced)
			n.Check(<-written)
		})
	})
}

func TestPriorityChangesAreWrittenDuringABatch(t *testing.T) {
	for _, outcome := range []error{nil, syscall.EIO} {
		duringBatch(t, nil, func(t *testing.T, n *nodetest.Node, finish func(error)) {
			n.Publish(demo.Lookup("shop", 3))
			synctest.Wait()
			expectIn(t, n, "www/"+string(shop), demo.Lookup("shop", 3))
			n.Withdraw(blog)
			synctest.Wait()
			expectIn(t, n, "www/"+string(blog), nil)
			expectIn(t, n, "www/demo.lookup.bulk0.fnsl", nil)

			finish(outcome)
			if blocked := n.Status().Mirrors[0].Blocked; (blocked > 0) != (outcome != nil) {
				t.Errorf("the sync gave %v, and %d names are blocked", outcome, blocked)
			}
			n.Check(n.Mirrors[0].CatchUp(t.Context()))
			if faults := verify(n, mirror.CheckOptions{}); len(faults) > 0 {
				t.Errorf("%d files differ", len(faults))
			}
			if _, err := os.Stat(n.Path("www/.fnsrelay-staging")); err == nil {
				t.Error("the staging directory stays")
			}
		})
	}
}

func TestBatchThatHasBegunUndoesNoLaterChange(t *testing.T) {
	duringBatch(t, nil, func(_ *testing.T, n *nodetest.Node, finish func(error)) {
		n.Publish(demo.Lookup("bulk1", 2))
		n.Withdraw("demo.lookup.bulk2.fnsl")
		synctest.Wait()
		finish(nil)
		n.Expect("demo.lookup.bulk1.fnsl", demo.Lookup("bulk1", 2))
		n.Expect("demo.lookup.bulk2.fnsl", nil)
	})
}

func TestStatusWaitsForTheBatchThatHoldsItsUpdate(t *testing.T) {
	duringBatch(t, [][]byte{updateOf(1)}, func(t *testing.T, n *nodetest.Node, finish func(error)) {
		n.Publish(statusOf(1))
		synctest.Wait()
		expectIn(t, n, "www/"+string(statusName), nil)
		finish(nil)
		n.Expect(statusName, statusOf(1))
	})
}

func TestNoPriorityWriteWhileTheDirectoryIsAway(t *testing.T) {
	duringBatch(t, nil, func(_ *testing.T, n *nodetest.Node, finish func(error)) {
		n.Check(errors.Join(os.Rename(n.Path("www"), n.Path("away")), os.Mkdir(n.Path("www"), 0o755))) // a bare mount point
		n.Withdraw(blog)
		synctest.Wait()
		n.Check(errors.Join(os.Remove(n.Path("www")), os.Rename(n.Path("away"), n.Path("www"))))
		finish(nil)
		n.Expect(blog, nil)
	})
}
