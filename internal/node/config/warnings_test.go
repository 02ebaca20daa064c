package config_test

import (
	"os"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// sound draws no warning. What a test adds starts on line 6.
const sound = head + "[[network]]\nname = 'demo'\npublisher_keys = ['publisher.pub.pem']\n"

func TestWarnings(t *testing.T) {
	h := newHome(t)
	const (
		called  = link + "host = 'localhost'\n"
		another = "[[link]]\naddress = '1:100/3'\n"
		shared  = "[spool]\ninbound = 'in'\n"
		strong  = "password = 'twelve bytes'\n"
	)
	for text, want := range map[string][]string{
		sound + called + strong:                              nil,
		sound + link + "host = 'b'\npin = '" + somePin + "'": nil,
		sound + "[admin]\nlisten = '10.0.0.1:9554'":          nil,
		sound + "mirrors = ['2:1/1']\n" + link:               nil,
		sound + shared + link:                                nil,

		head:                                {"1: withdrawals cannot be honoured"},
		head + "[[network]]\nname = 'a'":    {"3: network: withdrawals cannot be honoured"},
		sound + "[admin]\nlisten = ':9554'": {"7: admin.listen: the status page and metrics have no login"},

		sound + called + "password = 'short'":           {"9: link.password: a short password"},
		sound + called + "password = 'change-me-later'": {"9: link.password: this one is from an example"},
		sound + link + strong + "host = 'b'":            {"9: link.host: without a pin"},
		sound + called + strong + "hold = true":         {"6: link: this node neither calls 1:100/1 nor listens"},
		sound + link + "areas = ['FNS.DMEO.*']":         {"6: link: its areas match no network"},
		sound + link + "reconcile_every = '1s'":         {"8: link.reconcile_every: "},

		sound + called + strong + another + "host = '::1'\n" + strong:                       {"13: link.password: 1:100/1 has the same password"},
		sound + shared + link + "packet_password = 'A'\n" + another:                         {"11: link: the inbound is shared"},
		sound + shared + link + "packet_password = 'A'\n" + another + "packet_password='a'": {"13: link.packet_password: 1:100/1 has the same one"},

		sound + "[[source]]\npath = 'publish'\npublisher_key = 'state/node.key'": {"8: source.publisher_key: no network lists this key"},
		sound + "[[source]]\npath = 'gone'":                                      {"7: source.path: gone does not exist"},
		sound + "[[mirror]]\npath = 'state/www'":                                 {"7: mirror.path: the mirror is inside the state directory"},
		sound + "[[mirror]]\npath = '.'":                                         {"7: mirror.path: a web server on this mirror would also serve"},
		sound + "[spool.unpackers]\nrar = ['no-such-unrar', '{archive}']":        {`7: spool.unpackers.rar: there is no program "no-such-unrar"`},
	} {
		h.expect(h.load(text).Warnings(), want...)
	}
}

func TestWarningsOfOpenFiles(t *testing.T) {
	h := newHome(t)
	h.write("c.toml", sound+"[[source]]\npath = 'publish'\npublisher_key = 'publisher.pem'\n"+link+"packet_password = 'A'")
	warnings := func(mode os.FileMode) []string {
		for _, name := range []string{"c.toml", "root.pub.pem", "publisher.pem", "state/node.key"} {
			h.must(os.Chmod(h.path(name), mode))
		}
		cfg, err := config.Load(h.path("c.toml"))
		h.must(err)
		return cfg.Warnings()
	}
	h.expect(warnings(0o640))
	h.expect(warnings(0o644), "1: the file holds passwords", "1: node_key: the private key", "8: source.publisher_key: the private key")
}

func TestWarningsOfTheSandbox(t *testing.T) {
	h := newHome(t)
	cfg := h.load(sound + `[[source]]
path = "/usr"
[[mirror]]
path = "/srv/fnsrelay/www"
[[mirror]]
path = "/srv/fnsrelay-too"
[[mirror]]
path = "/home/www"`)
	h.expect(cfg.Warnings())

	cfg.Path = config.ServiceConfig
	var ofDirectories []string
	for _, warning := range cfg.Warnings() {
		if strings.Contains(warning, ".path: ") {
			ofDirectories = append(ofDirectories, warning)
		}
	}
	h.expect(ofDirectories, "11: mirror.path: the systemd unit, as shipped, may write only", "13: mirror.path: the systemd unit hides /home/www")
}
