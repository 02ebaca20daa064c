package checkout

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// DirID tells one directory from another that has taken its path, such as the
// bare mount point of a filesystem that is not mounted.
type DirID struct {
	Device string `json:"device"` // text, since its type differs between systems
	Inode  uint64 `json:"inode"`
}

func dirIDOf(path string) DirID {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return DirID{}
	}
	return DirID{Device: fmt.Sprint(stat.Dev), Inode: stat.Ino}
}

// ParentID identifies the directory that holds the link. It is zero if there is none.
func (m Mirror) ParentID() DirID { return dirIDOf(m.parent()) }

// IsMounted reports whether a mirror that was last seen in the given directory may
// be written to. If its trees are gone, either someone has deleted them from that
// same directory, or an empty filesystem has been mounted there, or the mount is missing.
func (m Mirror) IsMounted(lastParent DirID) bool {
	if _, err := os.Stat(m.trees()); !errors.Is(err, fs.ErrNotExist) {
		return true
	}
	parent := m.ParentID()
	if parent == (DirID{}) {
		return false
	}
	isMountPoint := parent.Device != dirIDOf(m.parent()+"/..").Device
	return parent == lastParent || isMountPoint
}
