package sets

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// mount makes a directory look like a filesystem of its own.
func mount(dir string) (unmount func()) {
	return diskspace.Intercept(func(path string) (diskspace.Space, bool) {
		return diskspace.Space{Device: 1 << 60, Total: 1 << 40, Free: 1 << 40}, strings.HasPrefix(path, dir)
	})
}

func TestTheFirstReleaseIsNotWrittenUnderAMountPoint(t *testing.T) {
	a, b := pair(t)
	www := filepath.Join(b.home, "www")
	unmount := mount(www)
	b.must(b.Advance(t.Context()))
	b.must(b.Flush())
	unmount()
	b.restart()
	b.must(b.Advance(t.Context()))

	a.release(image(1, 100))
	for _, batch := range a.pack(all) {
		b.receive(batch)
	}
	err := b.Advance(t.Context())
	if entries, _ := os.ReadDir(www); err == nil || len(entries) > 0 {
		t.Errorf("wrote %v: %v", entries, err)
	}

	_, err = b.Verify(t.Context(), true)
	b.must(err)
	b.shows(image(1, 100))
}
