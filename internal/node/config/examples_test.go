package config_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	exampleConfig = "../../../config.example.toml"
	examples      = "../../../docs/examples"
)

var commentedKey = regexp.MustCompile(`(?m)^#(\w+ = )`)

func TestExampleConfig(t *testing.T) {
	h := newHome(t)
	text := h.read(exampleConfig)
	equal(t, "pinned as shipped", h.load(text).Links[0].Pin.IsZero(), true)
	equal(t, "pinned with every key", h.load(commentedKey.ReplaceAllString(text, "$1")).Links[0].Pin.IsZero(), false)
}

// The fault for an unknown key lists the known ones, which are checked against the docs.
func TestEveryKeyIsDocumented(t *testing.T) {
	h := newHome(t)
	example, reference := h.read(exampleConfig), h.read("../../../docs/reference/configuration.md")
	headings := regexp.MustCompile(`(?m)^(\[.*\]|address = "1:100/2")$`)
	faults := h.faults(headings.ReplaceAllString(example, "$1\nunknowable = 0"))
	equal(t, "tables", len(faults), 11)
	for _, fault := range faults {
		_, known, _ := strings.Cut(fault, "or use ")
		for key := range strings.SplitSeq(strings.Replace(known, " or ", ", ", 1), ", ") {
			if !regexp.MustCompile("`\\[*(spool\\.)?" + key + "\\]*`").MatchString(reference) {
				t.Errorf("docs/reference/configuration.md lacks %s", key)
			}
			if !strings.Contains(strings.ToLower(example), key) {
				t.Errorf("config.example.toml lacks %s", key)
			}
		}
	}
}

// localise moves an example's paths into the home, and changes its passwords.
func (h home) localise(path string) string {
	return strings.NewReplacer(config.ServiceStateDir, h.path("state"), config.ServiceDataDir, h.dir, "change-me", "a-real-one").Replace(h.read(path))
}

type topology []*config.Config

func (nodes topology) at(address pkt.Address) *config.Config {
	if i := slices.IndexFunc(nodes, func(c *config.Config) bool { return c.RouteTable().IsLocal(address) }); i >= 0 {
		return nodes[i]
	}
	return nil
}

// delivers reports whether netmail arrives, whichever of the best hops it takes.
func (nodes topology) delivers(from *config.Config, to pkt.Address, hopsLeft int) bool {
	if from.RouteTable().IsLocal(to) {
		return true
	}
	hops := from.RouteTable().NextHops(to)
	fails := func(hop pkt.Address) bool { return !nodes.delivers(nodes.at(hop), to, hopsLeft-1) }
	return hopsLeft > 0 && len(hops) > 0 && !slices.ContainsFunc(hops, fails)
}

func TestTopologies(t *testing.T) {
	folders, err := os.ReadDir(examples)
	if err != nil || len(folders) < 5 {
		t.Fatalf("found %d examples: %v", len(folders), err)
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) {
			h := newHome(t)
			paths, err := filepath.Glob(filepath.Join(examples, folder.Name(), "*.toml"))
			h.must(err)
			var nodes topology
			for _, path := range paths {
				cfg := h.load(h.localise(path))
				for _, command := range cfg.Spool.Unpackers {
					testenv.Program(t, command[0])
				}
				// Other software has no pin to give.
				isForeign := func(w string) bool { return folder.Name() == "ftn-hub" && strings.Contains(w, "without a pin") }
				h.expect(slices.DeleteFunc(cfg.Warnings(), isForeign))
				nodes = append(nodes, cfg)
			}
			for _, cfg := range nodes {
				checkLinks(t, nodes, cfg)
				checkReceipts(t, nodes, cfg)
			}
		})
	}
}

func checkLinks(t *testing.T, nodes topology, cfg *config.Config) {
	for _, ours := range cfg.Links {
		other := nodes.at(ours.Address)
		if other == nil {
			equal(t, "reconciles with other software", slices.Contains(ours.Peers, ours.Address), false)
			continue
		}
		theirs := other.Link(cfg.RouteTable().Local(ours.Address))
		if theirs == nil || theirs.Password != ours.Password || theirs.PacketPassword != ours.PacketPassword ||
			theirs.Pin.IsZero() != ours.Pin.IsZero() || ours.Host != "" && other.BinkpListen == "" {
			t.Errorf("the link from %s to %s does not fit the other side", cfg.Addresses[0], ours.Address)
		}
	}
}

func checkReceipts(t *testing.T, nodes topology, cfg *config.Config) {
	for _, network := range cfg.Networks {
		for _, mirror := range network.Mirrors {
			if !nodes.delivers(cfg, mirror, len(nodes)) || !nodes.delivers(nodes.at(mirror), cfg.Addresses[0], len(nodes)) {
				t.Errorf("netmail does not get from %s to %s and back", cfg.Addresses[0], mirror)
			}
		}
	}
}

func TestBinkdReadsItsExample(t *testing.T) {
	binkd := testenv.Program(t, "binkd")
	h := newHome(t)
	for _, dir := range []string{"in", "out", "nonsecure", "partial"} {
		h.must(os.MkdirAll(h.path("state/binkd/"+dir), 0o755))
	}
	h.write("binkd.cfg", strings.ReplaceAll(h.localise(examples+"/binkd/binkd.cfg"), "hub.example.org", "-"))
	// With -d, binkd prints the config as it understood it, and exits.
	dump, err := exec.CommandContext(t.Context(), binkd, "-d", h.path("binkd.cfg")).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, dump)
	}
	cfg := h.load(h.localise(examples + "/binkd/fnsrelay.toml"))
	for _, want := range []string{cfg.Spool.Inbound, cfg.Spool.Outbound, cfg.Addresses[0].String(), cfg.Links[0].Address.String(), cfg.Links[1].Address.String()} {
		if !strings.Contains(string(dump), want) {
			t.Errorf("binkd knows nothing of %s:\n%s", want, dump)
		}
	}
}
