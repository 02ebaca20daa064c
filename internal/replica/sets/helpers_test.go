package sets

import (
	"crypto/ed25519"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/objects"
	"github.com/fnsrelay/fnsrelay/internal/replica/scan"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

var (
	public, key = settest.Key(1)
	link        = pkt.Address{Zone: 1, Net: 100, Node: 2}
)

// host has one set, and a clock that it shares with its neighbour.
type host struct {
	*Set
	t     *testing.T
	home  string
	clock *time.Time
	keys  []ed25519.PublicKey

	// These take effect at the next start.
	inPlace   bool
	onRelease []string
}

func pair(t *testing.T) (a, b *host) {
	clock := time.Unix(1_800_000_000, 0)
	hosts := make([]*host, 2)
	for i := range hosts {
		hosts[i] = &host{t: t, home: testenv.MemoryDir(t), clock: &clock, keys: []ed25519.PublicKey{public}}
		hosts[i].start()
	}
	return hosts[0], hosts[1]
}

func (h *host) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func (h *host) www(name string) string { return filepath.Join(h.home, "www/shop", name) }

func (h *host) start() {
	rules := Rules{{Pattern: "shop", Keys: h.keys, Mirror: h.www(""), MaxSize: DefaultMaxSize}}
	rules[0].InPlace = h.inPlace
	rules[0].OnRelease = h.onRelease
	registry, err := Open(h.home+"/state", rules, slog.New(slog.DiscardHandler), func() time.Time { return *h.clock })
	h.must(err)
	h.Set = registry.Find("shop")
}

func (h *host) restart() {
	h.must(h.Flush())
	h.start()
}

func (h *host) wipe() {
	h.must(os.RemoveAll(h.home + "/state"))
	h.start()
}

func (h *host) wait(d time.Duration) { *h.clock = h.clock.Add(d) }

func (h *host) draft(files settest.Files) *Draft {
	h.t.Helper()
	d, err := h.tryDraft(files)
	h.must(err)
	return d
}

func (h *host) tryDraft(files settest.Files) (*Draft, error) {
	h.t.Helper()
	h.wait(time.Second)
	status := h.Status()
	d := NewDraft(&status, *h.clock)
	h.must(files.Write(h.home + "/source"))
	listing, err := scan.List(h.t.Context(), h.home+"/source", scan.Options{MaxSize: DefaultMaxSize, Links: scan.LinksKeep})
	h.must(err)
	return d, d.Read(h.t.Context(), listing, &scan.Scanner{Progress: func(int64) {}}, h.Reader(), Writer{h.Set})
}

func (h *host) sign(d *Draft, key ed25519.PrivateKey) *release.Signed {
	h.t.Helper()
	r, err := release.Parse(d.Sign(key))
	h.must(err)
	h.must(Writer{h.Set}.Commit(r))
	return r
}

func (h *host) release(files settest.Files) *release.Signed { return h.sign(h.draft(files), key) }

type batch struct {
	release *release.Signed
	block   objects.Block
}

// pack returns up to limit batches for the link.
func (h *host) pack(limit int) (batches []batch) {
	h.t.Helper()
	for range limit {
		transfer := h.Sender(link).NextTransfer(func(route.Trail) bool { return true })
		if transfer == nil {
			break
		}
		block, _, err := transfer.Next(AnySize)
		h.must(err)
		transfer.Spooled()
		batches = append(batches, batch{transfer.Release, block})
	}
	return batches
}

const all = 1000

func (h *host) receive(p batch) {
	h.t.Helper()
	h.must(h.History.Receive(p.release, route.Trail{}, []objects.Block{p.block}))
}

func (h *host) toss(batches ...batch) (size int) {
	h.t.Helper()
	for _, p := range batches {
		h.receive(p)
		h.must(h.Advance(h.t.Context()))
		size += len(p.block)
	}
	return size
}

// reconcile has h fetch what it lacks, and returns the size of that.
func (h *host) reconcile(from *host) int {
	h.t.Helper()
	h.must(h.History.Add(from.state.latest().Signed, route.Trail{}))
	request, err := h.History.RepairRequest(from.Sender(link).Inventory())
	h.must(err)
	if request != nil {
		from.Sender(link).Repair(h.Sender(link).Inventory(), *request)
	}
	return h.toss(from.pack(all)...)
}

func (h *host) shows(files settest.Files) {
	h.t.Helper()
	h.must(h.Advance(h.t.Context()))
	h.must(files.Compare(h.www("")))
}

func (h *host) stat(name string) fs.FileInfo {
	info, err := os.Stat(h.www(name))
	h.must(err)
	return info
}

func (h *host) packs() (paths []string, size int64) {
	paths, _ = filepath.Glob(h.home + "/state/shop/packs/*")
	for _, path := range paths {
		info, err := os.Stat(path)
		h.must(err)
		size += info.Size()
	}
	return paths, size
}

func bulky() settest.Files {
	return settest.Awkward().With("film", settest.Noise(1, 3<<20))
}
