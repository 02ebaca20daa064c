package control

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// dryRunNode is a copy of the node that lasts for one session. A dry run really
// tosses into the copy, which makes its report exact.
type dryRunNode struct {
	mu   sync.Mutex
	copy *node.Node // nil until it is needed
}

// tosser returns the copy's tosser. The first call makes the copy.
func (d *dryRunNode) tosser(original *node.Node) (*toss.Tosser, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.copy != nil {
		return d.copy.Tosser, nil
	}
	dir, err := os.MkdirTemp(original.Config.InState("tmp"), "dry-run-")
	if err != nil {
		return nil, err
	}
	d.copy, err = copyNode(original, dir)
	if err != nil {
		_ = os.RemoveAll(dir)
		return nil, fmt.Errorf("copying the store for a dry run: %w", err)
	}
	return d.copy.Tosser, nil
}

func (d *dryRunNode) discard() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.copy != nil {
		_ = d.copy.Store.Close()
		_ = os.RemoveAll(d.copy.Config.StateDir)
	}
}

// copyNode opens a copy of a node that writes nothing outside dir.
func copyNode(original *node.Node, dir string) (*node.Node, error) {
	cfg := *original.Config
	cfg.StateDir = dir
	cfg.Mirrors = nil
	cfg.Sources = nil
	cfg.Spool = config.Spool{
		Inbound:   cfg.InState("inbound"),
		Outbound:  cfg.InState("outbound"),
		Foreign:   cfg.InState("foreign"),
		Unpackers: cfg.Spool.Unpackers,
	}
	if err := original.Store.CopyTo(node.StorePath(&cfg)); err != nil {
		return nil, err
	}
	st, err := node.OpenStore(&cfg)
	if err != nil {
		return nil, err
	}
	n, err := node.New(&cfg, st, slog.New(slog.DiscardHandler), time.Now)
	if err != nil {
		_ = st.Close()
		return nil, err
	}
	return n, nil
}
