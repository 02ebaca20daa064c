package setsim

import (
	"crypto/ed25519"
	"maps"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/test/settest"
)

// keyring holds the keys of the two publishers, each of which is known by its seed.
type keyring struct {
	current [2]byte
	changes byte // how many keys have been replaced
}

func newKeyring() keyring { return keyring{current: [2]byte{0, 1}} }

func (k *keyring) private(publisher int) ed25519.PrivateKey {
	_, key := settest.Key(k.current[publisher])
	return key
}

func (k *keyring) public() (keys []ed25519.PublicKey) {
	for _, seed := range k.current {
		key, _ := settest.Key(seed)
		keys = append(keys, key)
	}
	return keys
}

func (k *keyring) replace(publisher int) {
	k.current[publisher] = byte(len(k.current)) + k.changes
	k.changes++
}

// isListed reports whether a release is under a key that the nodes list.
func (w *world) isListed(r *made) bool { return w.hosts[0].config.Sets[0].Trusts(r.Signer) }

// listKeys reloads every node with other keys, and works out which release is then the latest.
func (w *world) listKeys(keys []ed25519.PublicKey) {
	for _, h := range w.hosts {
		h.config.Sets[0].Keys = keys
		h.restart(false)
	}
	w.latest = nil
	for _, r := range w.made {
		if w.isListed(r) && (w.latest == nil || r.ID.Compare(w.latest.ID) > 0) {
			w.latest = r
		}
	}
}

// changeKey takes the steps of a planned change, but does not wait for the mirrors.
// It checks that the publisher's files outlive the old key.
func (w *world) changeKey() {
	publisher := w.events.IntN("publisher", 2)
	h := w.publishers[publisher]
	releases := h.set().Status().Releases
	if len(releases) == 0 || releases[0].FormerKey {
		w.events.Skip()
		return
	}
	files := w.made[releases[0].ID].files
	w.logf("%s changes its key", h)
	h.disk.repair()

	before := w.keys.public()
	w.keys.replace(publisher)
	w.listKeys(slices.Concat(before, w.keys.public()))
	signed := w.issue(publisher, w.draftOf(h, files), files)
	w.listKeys(w.keys.public())
	if !w.isListed(signed) || !maps.Equal(signed.files, files) {
		w.t.Fatalf("after the change of key, the files of %s rest on the old one", h)
	}
}

// stealKey has a thief release with a serial far ahead. The release spreads a
// little, and then the key is replaced.
func (w *world) stealKey() {
	publisher := w.events.IntN("publisher", 2)
	h := w.publishers[publisher]
	w.logf("the key of %s is stolen", h)
	h.disk.repair()
	files := settest.Files{"index": "defaced " + w.now.String()}
	d := w.draftOf(h, files)
	d.Serial = uint64(w.now.Add(365 * 24 * time.Hour).UnixMilli())
	w.issue(publisher, d, files)

	for range pick(w, "spreads-for", 0, 1, 2) {
		for _, l := range w.lanes {
			l.from.advance()
			for _, m := range l.send() {
				m.deliver()
			}
		}
	}
	w.keys.replace(publisher)
	w.listKeys(w.keys.public())
}

// draftOf starts a release of files or, if they are nil, a withdrawal.
func (w *world) draftOf(h *host, files settest.Files) *releasetest.Draft {
	d, err := releasetest.New(h.node, w.now)
	w.check(err)
	if files != nil {
		w.check(d.Fill(files, w.dir))
	}
	return d
}
