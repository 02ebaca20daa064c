package node

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

func TestFileIsSetAsideAfterTwoCrashesInARow(t *testing.T) {
	dir := t.TempDir()
	guard := &crashGuard{dir: dir, log: slog.New(slog.DiscardHandler), bad: spool.NewBad(filepath.Join(dir, "bad"), 1<<20, 10)}
	f, err := os.Create(filepath.Join(dir, "00000001.pkt"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	crash, fail := func() error { panic("out of memory") }, func() error { return errors.New("the disk is full") }
	tried := func(toss func() error) (ran bool) {
		defer func() { _ = recover() }()
		_ = guard.run(f, pkt.Address{}, func() error { ran = true; return toss() })
		return ran
	}
	for i, toss := range []func() error{crash, fail, fail, crash, crash} {
		if !tried(toss) {
			t.Fatalf("attempt %d was not made", i+1)
		}
	}
	if tried(crash) {
		t.Fatal("it was tried a third time")
	}
	if bad, err := guard.bad.List(); err != nil || len(bad) != 1 || !strings.Contains(bad[0].Reason, "bad retry") {
		t.Errorf("set aside: %+v, %v", bad, err)
	}
}
