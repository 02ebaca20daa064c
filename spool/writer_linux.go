package spool

import (
	"errors"

	"golang.org/x/sys/unix"
)

// hasWriter reports whether some process is known to have the file open for
// writing. The kernel then refuses a read lease, which only the file's owner
// and root may ask for.
func hasWriter(path string) bool {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	// NFS refuses leases for other reasons, which must not hold a file for ever.
	var filesystem unix.Statfs_t
	if unix.Fstatfs(fd, &filesystem) != nil || isRemote(uint32(filesystem.Type)) {
		return false
	}
	if _, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK); err == nil {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_UNLCK)
	}
	return errors.Is(err, unix.EAGAIN)
}

func isRemote(filesystem uint32) bool {
	switch filesystem {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return true
	}
	return false
}
