package spool

import (
	"errors"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Sweep removes what a crash left behind for an address: files that Add stored
// but never listed, their lines and a stale flag. It also repairs the flow files
// of an outbound that was moved, and fetches the mail that was added before the
// address had a domain. It fails with [ErrBusy].
func (o *Outbound) Sweep(to pkt.Address) error {
	s := o.stem(to)
	if home := o.homeStem(to); home != s && exists(home.folder()) {
		if err := o.move(home, s); err != nil {
			return err
		}
	}
	if entries, err := readDir(s.folder()); len(entries) == 0 {
		return err
	}
	return o.withFlag(s, s.sweep)
}

func (s stem) sweep() error {
	flows, err := s.flows()
	if err != nil {
		return err
	}
	wanted := map[string]bool{filepath.Join(s.folder(), tokenName): true}
	allRead := true
	for _, flow := range flows {
		lines, err := readFlow(flow)
		if err != nil {
			allRead = false
			continue
		}
		kept := s.tidy(lines)
		for _, line := range kept {
			wanted[line.path] = true
		}
		if formatFlow(kept) != formatFlow(lines) {
			if err := s.writeFlow(flow, kept); err != nil && !isOffLimits(err) {
				return err
			}
		}
	}
	if !allRead {
		return nil // A flow file that we could not read may list an apparent orphan.
	}
	entries, err := readDir(s.folder())
	for _, entry := range entries {
		if path := filepath.Join(s.folder(), entry.Name()); !wanted[path] {
			err = errors.Join(err, durable.Remove(path))
		}
	}
	return err
}
