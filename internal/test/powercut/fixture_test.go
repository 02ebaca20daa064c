package powercut

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/releasetest"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/route"
)

const (
	certificate fnsl.Name = "demo.certificate.fnc"
	update      fnsl.Name = "demo.update.linux.fnsl"
	status      fnsl.Name = "demo.status.linux.fnsl"
	shop        fnsl.Name = "demo.lookup.shop.fnsl"
)

// A record belongs to a release, which has a network key and a player of its own.
type record struct {
	name    fnsl.Name
	release int
	body    []byte
}

type corpus struct {
	// Each release has its certificate last, against the order of writing.
	first, second []*record
	crowd         []*record // of the second: too many to sync one by one
	large         *record   // an update of the second, too large for one bundle
	byBody        map[string]*record
}

var records = sync.OnceValue(func() *corpus {
	c := &corpus{byBody: map[string]*record{}}
	c.first, c.second = c.release(nodetest.Demo(), 1), c.release(nodetest.Rekeyed(), 2)
	for i := range mirror.SyncEachUpTo + 2 {
		c.crowd = append(c.crowd, c.add(2, nodetest.Rekeyed().Lookup(fmt.Sprint("gate", i), 1)))
	}
	binary := make([]byte, 50<<10)
	must(rand.Read(binary))
	c.large = c.add(2, nodetest.Demo().Update("linux", fnsl.PlayerVersion{2}, 3, binary))
	return c
})

func (c *corpus) release(n *sample.Network, number int) []*record {
	player := fnsl.PlayerVersion{uint16(number)}
	return []*record{
		c.add(number, n.Status("linux", player, number)),
		c.add(number, n.Update("linux", player, number, []byte("player"))),
		c.add(number, n.Lookup("shop", number)),
		c.add(number, n.Certificate(number)),
	}
}

func (c *corpus) add(release int, body []byte) *record {
	c.byBody[string(body)] = &record{must(fnsl.Parse(body)).Name, release, body}
	return c.byBody[string(body)]
}

var publisherKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func configure(dir string, address pkt.Address, links ...pkt.Address) *config.Config {
	cfg := &config.Config{
		Addresses: []pkt.Address{address},
		StateDir:  filepath.Join(dir, "state"),
		RootKeys:  []*fnsl.PublicKey{nodetest.Demo().Root.Public()},
		Networks:  []config.Network{{Name: "demo", PublisherKeys: []ed25519.PublicKey{publisherKey.Public().(ed25519.PublicKey)}}},
		Mirrors:   []config.Mirror{{Path: filepath.Join(dir, "mirror")}},
	}
	cfg.Sets = []config.Set{{Rule: sets.Rule{
		Pattern: string(releasetest.Name),
		Keys:    cfg.Networks[0].PublisherKeys,
		Mirror:  filepath.Join(dir, "sites/shop"),
		MaxSize: sets.DefaultMaxSize,
	}}}
	cfg.Spool = config.Spool{
		Inbound:  cfg.InState("inbound"),
		Outbound: cfg.InState("outbound"),
		Foreign:  cfg.InState("foreign"),
	}
	for _, other := range links {
		link := config.Link{
			Address:        other,
			Peers:          []pkt.Address{other},
			ReconcileEvery: config.DefaultReconcileEvery,
			MaxBundleSize:  config.MinBundleSize,
		}
		if other != farAddress {
			link.SendAreas = must(route.ParseAreas([]string{"*"}))
			link.AcceptAreas = link.SendAreas
			link.SendSets = []string{"SET.*"}
		}
		cfg.Links = append(cfg.Links, link)
	}
	return cfg
}
