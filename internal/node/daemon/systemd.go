package daemon

import (
	"context"
	"fmt"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
)

const (
	ready        = systemd.SdNotifyReady
	stopping     = systemd.SdNotifyStopping
	needMoreTime = "EXTEND_TIMEOUT_USEC=10000000"
)

func reloading() string { return systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec() }

// reloaded returns the message that ends a reload. A refusal becomes the line
// that "systemctl status" shows.
func reloaded(refusal error) string {
	if refusal == nil {
		return ready + "\nSTATUS="
	}
	// systemd drops a message over 4 KiB, and the readiness with it.
	return fmt.Sprintf("%s\nSTATUS=not reloaded: %.500s", ready, printable.Line(refusal.Error()))
}

// notify does nothing outside systemd. It ignores errors, since systemd already
// treats a missing message as a failure.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// feedWatchdog tells systemd that the daemon is alive for as long as it can get
// the store's write lock, which every change needs.
func (d *daemon) feedWatchdog(ctx context.Context) error {
	timeout, err := systemd.SdWatchdogEnabled(false)
	if err != nil || timeout == 0 {
		return err
	}
	tick := time.NewTicker(timeout / 3)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
			if d.store.Update(func(*store.Tx) error { return nil }) == nil {
				notify(systemd.SdNotifyWatchdog)
			}
		}
	}
}
