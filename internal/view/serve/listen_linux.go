package serve

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// deferAccept has the kernel hold a connection until its request comes, or for
// a second, which saves a wake-up for each.
func deferAccept(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, 1) // It only saves time.
	})
}
