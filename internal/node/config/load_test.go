package config_test

import (
	"log/slog"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// contract must load in every version, with any table left out.
const contract = `address   = "1:100/2"
state_dir = "state"              # paths are relative to this file
root_keys = ["root.pub.pem"]

[[network]]
name = "demo"

[[source]]
path = "publish"

[[mirror]]
path = "www"

[binkp]
listen = "127.0.0.1:24554"

[[link]]
address  = "1:100/1"
host     = "127.0.0.1:24555"
password = "for the binkp login"
routes   = ["2:*", "1:100/7"]
`

func node(number uint16) pkt.Address { return pkt.Address{Zone: 1, Net: 100, Node: number} }

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestAnyTableMayBeLeftOut(t *testing.T) {
	h := newHome(t)
	parts := strings.Split(contract, "\n\n")
	for chosen := range 1 << (len(parts) - 1) {
		text := parts[0]
		for i, table := range parts[1:] {
			if chosen>>i&1 == 1 {
				text += "\n" + table
			}
		}
		h.load(text)
	}
}

func TestDefaults(t *testing.T) {
	h := newHome(t)
	cfg := h.load(head + link)
	equal(t, "state", cfg.StateDir, h.path("state"))
	equal(t, "level", cfg.LogLevel, slog.LevelInfo)
	equal(t, "has identity", cfg.Identity != nil, true)
	equal(t, "listeners", cfg.BinkpListen+cfg.HTTPListen+cfg.AdminListen, "")
	equal(t, "spool", cfg.Spool, config.Spool{
		Inbound: h.path("state/inbound"), Outbound: h.path("state/outbound"), Foreign: h.path("state/foreign"),
		Unpackers: map[bundle.Format][]string{},
	})
	all := cfg.Links[0].SendAreas
	equal(t, "all areas", all.Match("FNS.ANY.LOOKUP"), true)
	equal(t, "link", cfg.Links[0], config.Link{
		Address: node(1), Peers: []pkt.Address{node(1)}, SendAreas: all, AcceptAreas: all,
		ReconcileSessionEvery: 4 * time.Hour,
		Packing:               pack.Deflate, MaxBundleSize: 4 << 20, ReconcileEvery: 10 * time.Minute,
	})

	h.must(os.Remove(h.path("state/node.key")))
	equal(t, "identity without a key", h.load(head).Identity, nil)
}

func TestEveryKey(t *testing.T) {
	h := newHome(t)
	cfg := h.load(`address = "1:100/2@FNSnet"
akas = ["2:100/2"]
fakenet = 30000
state_dir = "var"
root_keys = ["root.pub.pem"]
node_key = "state/node.key"
log_level = "debug"
http.listen = ":80"
admin = {listen = "[::1]:9554"}
[[network]]
name = "Demo"
network_key = "network.pub.pem"
publisher_keys = ["publisher.pub.pem"]
mirrors = ["1:100/7"]
[[source]]
path = "publish"
publisher_key = "publisher.pem"
[[mirror]]
path = "/srv/www/"
networks = ["demo"]
kinds = ["Lookup"]
[spool]
inbound = "in"
outbound = "out"
foreign = "other"
[spool.unpackers]
arj = ["arj", "e", "{archive}"]
[[link]]
address = "1:100/1@other"
host = "::1"
hold = true
password = "a password"
packet_password = "PACKET"
pin = "` + somePin + `"
packing = "zstd"
max_bundle_size = "512KB"
reconcile_with = "1:100/7"
reconcile_every = "90s"
[[link]]
address = "1:100/3"
packing = "none"
max_bundle_size = 70_000
reconcile = false
`)
	equal(t, "addresses", cfg.Addresses, []pkt.Address{node(2), {Zone: 2, Net: 100, Node: 2}})
	equal(t, "domains", cfg.Domains, map[pkt.Address]string{node(2): "fnsnet", node(1): "other"})
	equal(t, "fakenet", cfg.Fakenet, 30000)
	equal(t, "level", cfg.LogLevel, slog.LevelDebug)
	equal(t, "state", cfg.StateDir, h.path("var"))
	equal(t, "has identity", cfg.Identity != nil, true)
	equal(t, "listeners", []string{cfg.HTTPListen, cfg.AdminListen}, []string{":80", "[::1]:9554"})
	equal(t, "network", cfg.Networks[0].Name, "demo")
	equal(t, "network key", cfg.Networks[0].Key, cfg.RootKeys[0])
	equal(t, "receipts", cfg.Networks[0].Mirrors, []pkt.Address{node(7)})
	equal(t, "publisher", cfg.Networks[0].PublisherKeys[0].Equal(cfg.Sources[0].PublisherKey.Public()), true)
	equal(t, "mirrors", cfg.Mirrors, []config.Mirror{{"/srv/www", nil, []fnsl.Network{"demo"}, []fnsl.Kind{fnsl.Lookup}, ""}})
	equal(t, "spool", cfg.Spool, config.Spool{
		Inbound: h.path("in"), Outbound: h.path("out"), Foreign: h.path("other"), SharedInbound: true,
		Unpackers: map[bundle.Format][]string{bundle.ARJ: {"arj", "e", "{archive}"}},
	})

	first, second := cfg.Links[0], cfg.Links[1]
	equal(t, "login", []string{first.Host, first.Password, first.PacketPassword, first.Pin.String()},
		[]string{"[::1]:24554", "a password", "PACKET", somePin})
	equal(t, "hold", first.Hold, true)
	equal(t, "packing", []pack.Packing{first.Packing, second.Packing}, []pack.Packing{pack.Zstd, pack.Bare})
	equal(t, "sizes", []int{first.MaxBundleSize, second.MaxBundleSize}, []int{512_000, 70_000})
	equal(t, "peers", [][]pkt.Address{first.Peers, second.Peers}, [][]pkt.Address{{node(7)}, nil})
	equal(t, "interval", first.ReconcileEvery, 90*time.Second)
	equal(t, "way to the peer", cfg.RouteTable().NextHops(node(7)), []pkt.Address{node(1)})
}

func TestAreasInEachDirection(t *testing.T) {
	h := newHome(t)
	kinds := []fnsl.Kind{fnsl.Certificate, fnsl.Lookup, fnsl.Update}
	crossing := func(allows func(change.Area) bool) []fnsl.Kind {
		return slices.DeleteFunc(slices.Clone(kinds), func(kind fnsl.Kind) bool { return !allows(record.Area("demo", kind)) })
	}
	for text, want := range map[string][2][]fnsl.Kind{
		"areas = ['fns.*.lookup']":                     {kinds[:2], kinds[:2]},
		"areas = ['*LOOKUP']\naccept_areas = []":       {kinds[:2], {}},
		"areas = []\nsend_areas = ['FNS.DE*']":         {kinds, {}},
		"send_areas = ['!FNS.*.UPDATE']":               {kinds[:2], kinds},
		"accept_areas = ['*other*', 'F*O.LOOKUP']":     {kinds, kinds[:2]},
		"areas = ['FNS.ABCDEFGHIJKLMNOPQRSTUVWX*.*P']": {{}, {}},
	} {
		l := h.load(head + link + text).Links[0]
		equal(t, text, [2][]fnsl.Kind{crossing(l.Sends), crossing(l.Accepts)}, want)
	}
}

func TestPinnedNetworkNeedsNoRootKey(t *testing.T) {
	cfg := newHome(t).load("address = '1:1/1'\n[[network]]\nname = 'demo'\nnetwork_key = 'network.pub.pem'")
	equal(t, "has key", cfg.Networks[0].Key != nil, true)
}

func TestAsEditorsSaveIt(t *testing.T) {
	h := newHome(t)
	text := strings.Replace(contract, `"www"`, `"miroir é"`, 1)
	want, crlf := h.load(text), strings.ReplaceAll(text, "\n", "\r\n")
	saved := []string{"\ufeff" + text, crlf}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		encoded, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf)
		h.must(err)
		saved = append(saved, encoded)
	}
	for _, variant := range saved {
		got := h.load(variant)
		got.Identity = want.Identity // its certificate is made afresh
		equal(t, "config", got, want)
	}
}

func FuzzParse(f *testing.F) {
	h := newHome(f)
	f.Add(contract)
	f.Add(head + "link = [{address = '1:1/1', routes = [[], 1, {a.b = 2}]}]\n[[a.b]]\n[a.b.c]")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "/dev") || strings.Contains(text, "..") {
			t.Skip("could name a file outside the test")
		}
		if cfg, err := h.parse(text); err == nil {
			cfg.Warnings()
		} else if !strings.HasPrefix(err.Error(), h.path("c.toml:")) {
			t.Errorf("error without a place: %v", err)
		}
	})
}
