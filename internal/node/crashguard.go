package node

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// maxCrashes is how often the process may crash while tossing one file.
const maxCrashes = 2

// crashGuard sets aside an inbound file that keeps crashing the process, since
// it would otherwise do so at every start.
//
// While a file is being tossed, a marker file counts the attempts, one byte for
// each. The marker needs no sync, because it has only to outlive the process.
type crashGuard struct {
	dir string // for the markers
	bad *spool.Bad
	log *slog.Logger

	// tossing is held exclusively for a file that has been through a crash, so
	// that the next crash is not blamed on another file too.
	tossing sync.RWMutex
}

// run calls toss, unless the file has had too many crashes and is set aside.
func (g *crashGuard) run(f *os.File, from pkt.Address, toss func() error) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	id := sha256.Sum256(fmt.Append(nil, f.Name(), info.Size(), info.ModTime().UnixNano()))
	marker := filepath.Join(g.dir, fmt.Sprintf("tossing-%x", id[:8]))
	crashes := 0
	if earlier, err := os.Stat(marker); err == nil {
		crashes = int(earlier.Size())
	}
	if crashes >= maxCrashes {
		const reason = "fnsrelay has twice come to an end while reading it; " +
			`give the daemon more memory, or report the fault, and run "fnsrelay bad retry"`
		g.log.Error("set aside", "file", f.Name(), "reason", reason)
		content := io.NewSectionReader(f, 0, info.Size())
		if err := g.bad.Put(filepath.Base(f.Name()), content, from, reason); err != nil {
			return err
		}
		return os.Remove(marker)
	}

	lock := g.tossing.RLocker()
	if crashes > 0 {
		lock = &g.tossing
	}
	lock.Lock()
	defer lock.Unlock()
	// A full disk must not stop a toss that might free some space.
	_ = os.WriteFile(marker, make([]byte, crashes+1), 0o600)
	err = toss()
	// This is not deferred, because a panic must leave the marker.
	_ = os.Remove(marker)
	return err
}
