package sets

import (
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// A mirror that has never been written has no trees or journal whose absence would
// reveal a missing mount. The node therefore notes the mount point above it while it
// waits for the first release.

// recordMount notes the mount point above a mirror that shows nothing yet. Only a
// repair or an adoption makes it forget a mount that is missing.
func (c *Checkout) recordMount(mode updateMode) {
	if read(c.state, func() string { return c.state.Mirror }) != "" {
		return
	}
	if mode == trustMirror && c.hasLostMount() {
		return
	}
	mount := mountPointAbove(c.parent())
	if mount != read(c.state, func() string { return c.state.Mount }) {
		c.state.update(func() { c.state.Mount = mount })
	}
}

// isMountMissing reports whether the first release would be written under a mount point on
// which nothing is mounted.
func (c *Checkout) isMountMissing() bool { return c.state.latest() != nil && c.hasLostMount() }

// hasLostMount reports whether the mirror now lies on a filesystem further up the tree
// than the recorded one. A record that belongs to another path does not count.
func (c *Checkout) hasLostMount() bool {
	recorded := read(c.state, func() string { return c.state.Mount })
	isAboveMirror := strings.HasPrefix(c.parent()+"/", recorded+"/")
	return isAboveMirror && len(mountPointAbove(c.parent())) < len(recorded)
}

// mountPointAbove returns where the filesystem begins that holds dir, or would hold
// it. It returns "" for the root filesystem, which is never missing.
func mountPointAbove(dir string) string {
	device := diskspace.Of(dir).Device
	for parent := filepath.Dir(dir); parent != dir; parent = filepath.Dir(dir) {
		if diskspace.Of(parent).Device != device {
			return dir
		}
		dir = parent
	}
	return ""
}
