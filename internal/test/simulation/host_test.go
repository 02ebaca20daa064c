package simulation

import (
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A host is a real node, and what it ought to hold.
type host struct {
	world  *world
	dir    string
	config *config.Config
	keys   keyring
	node   *node.Node // nil while it is stopped
	source *source    // nil if it has none

	told      model
	contents  // of the store, at the last look
	news      news
	started   time.Time  // of this run
	snapshots []snapshot // of this run, if it is a publisher
	asleep    bool
	// noDaemon is set while only commands work the node. It is then asleep too.
	noDaemon bool
	backup   *backup
	loss     *loss // since its last wipe or restore, while that matters

	directory               // of the mirror
	away         *directory // the one that is unmounted
	mirrorIsGone bool       // and the node has been given no other
}

type backup struct {
	told model
	contents
}

func (h *host) address() pkt.Address { return h.config.Addresses[0] }
func (h *host) String() string       { return h.address().String() }
func (h *host) backupPath() string   { return filepath.Join(h.dir, "backup.db") }

func (h *host) start() { h.run(must(node.OpenStore(h.config))) }

// run does what the daemon does before its first step under a config.
func (h *host) run(st *store.Store) {
	h.configure()
	h.started = h.world.now
	h.snapshots = nil
	h.node = must(node.New(h.config, st, slog.New(slog.DiscardHandler), func() time.Time { return h.world.now }))
	if !h.noDaemon {
		check(h.node.BecomeDaemon(h.world.now))
	}
	must(h.node.Intake.Retry())
	for _, link := range h.node.Links {
		check(h.node.Outbound.Sweep(link.Address))
		link.Reconciler.Schedule(2 * time.Second)
	}
	h.checkMirrorError(h.node.Mirrors[0].CheckGeneration())
	h.checkStore()
	if h.source != nil {
		h.source.scan()
	}
	h.reviewBootstrap()
}

// kill stops the node with its cursors unsaved.
func (h *host) kill() {
	if h.node != nil {
		_ = h.node.Store.Close()
		h.node = nil
	}
}

func (h *host) restart() {
	h.world.logf("%s restarts", h)
	h.kill()
	h.start()
}

func (h *host) wipe(mirrorToo bool) {
	h.world.logf("%s is wiped; its mirror too: %t", h, mirrorToo)
	h.kill()
	check(os.RemoveAll(h.config.StateDir))
	if mirrorToo {
		check(os.RemoveAll(h.mirrorDir()))
		h.directory = newDirectory()
	}
	h.mirrorIsGone = false // a new store knows of none, and makes one
	h.fallBackTo(&backup{told: newModel(&h.keys)}, false)
	h.start()
}

func (h *host) backUp() {
	h.world.logf("%s is backed up", h)
	check(h.node.Store.CopyTo(h.backupPath()))
	h.backup = &backup{h.told.clone(), h.contents}
}

func (h *host) restore() {
	h.world.logf("%s is restored from its backup", h)
	h.kill()
	check(os.Rename(h.backupPath(), node.StorePath(h.config)))
	h.fallBackTo(h.backup, true)
	h.backup = nil
	h.start()
	if h.world.oneIn("scrub", 2) {
		h.writeMirror()
		h.scrub()
	}
}
