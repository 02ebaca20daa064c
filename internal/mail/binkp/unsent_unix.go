//go:build linux || darwin

package binkp

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent limits the unsent data in the kernel's queue. On a slow connection an
// urgent file would otherwise wait behind megabytes of it. Data in flight is not
// limited, so a fast connection with a long round trip stays full.
func limitUnsent(c net.Conn, bytes int) {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes)
		})
	}
}
