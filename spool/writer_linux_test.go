package spool

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAStalledCopyIsWaitedForWhileItIsOpen(t *testing.T) {
	ts := newTosser(t, needsFullStop)
	ts.settleTime = 0
	copying, err := os.Create(filepath.Join(ts.dir, "a.pkt"))
	check(t, err)
	ts.expectScan(false, nil)
	_, err = copying.WriteString("half")
	check(t, err)
	ts.expectScan(false, nil, "a.pkt:half")
	expect(t, "files", tree(t, ts.dir), "a.pkt")

	check(t, copying.Close())
	ts.expectScan(true, nil, "a.pkt:half")
	expect(t, "files", tree(t, ts.dir))
}
