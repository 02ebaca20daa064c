package scan

import (
	"time"

	"golang.org/x/sys/unix"
)

// fileClock returns a time that no later change to a local file is dated before.
// The kernel dates files by a clock that lags the usual one by up to a tick.
func fileClock() time.Time {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now); err != nil {
		return time.Time{}
	}
	return time.Unix(now.Unix())
}

// usesFileClock reports whether the filesystem of a path is known to date every
// change by fileClock. One on a network has the server's clock.
func usesFileClock(path string) bool {
	const zfsMagic = 0x2fc12fc1
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return false
	}
	switch uint32(stat.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC,
		unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfsMagic:
		return true
	}
	return false
}
