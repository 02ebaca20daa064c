package durable

import "golang.org/x/sys/unix"

// Freeing a file's blocks can take a millisecond on a filesystem that is mounted
// with the "discard" option. An open file is only freed when it is closed, so
// Replace and Discard hold the old file open and close it in the background.

// Replace is Rename, but does not wait for the replaced file to be freed.
func Replace(from, to string) error {
	release := holdOpen(to)
	defer release()
	return Rename(from, to)
}

// Discard is Remove, but the file's space may be freed a moment later.
func Discard(path string) error {
	release := holdOpen(path)
	defer release()
	return Remove(path)
}

// holdSlots is a semaphore that bounds the open descriptors, and with them the
// threads that wait for the disk.
var holdSlots = make(chan struct{}, 64)

// holdOpen opens path, if it can, until release closes it in the background.
func holdOpen(path string) (release func()) {
	select {
	case holdSlots <- struct{}{}:
	default:
		return func() {}
	}
	fd, err := unix.Open(path, openToHold|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() { <-holdSlots }
	}
	return func() {
		go func() {
			_ = unix.Close(fd)
			<-holdSlots
		}()
	}
}
