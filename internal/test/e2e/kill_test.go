package e2e

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

var kills = flag.Int("kills", 0, "how often to kill a node of the ring (default 10, or 20 in a full run)")

// history is every version that has been published, oldest first, by name.
type history map[string][]record

func (h history) add(records ...record) []record {
	for _, r := range records {
		h[r.name] = append(h[r.name], r)
	}
	return records
}

func (h history) latest() (records []record) {
	for versions := range maps.Values(h) {
		records = append(records, versions[len(versions)-1])
	}
	return records
}

// inspect checks that each file in a dead node's mirror is whole, and no older
// than when it was last inspected. It updates seen.
func (h history) inspect(n *node, seen map[string]int) {
	n.t.Helper()
	for name, versions := range h {
		path := filepath.Join(n.Path("www"), name)
		last, wasThere := seen[path]
		content, err := os.ReadFile(path)
		if err != nil && !wasThere {
			continue
		}
		version := slices.IndexFunc(versions, func(r record) bool { return string(r.raw) == string(content) })
		if version < last {
			n.t.Fatalf("%s went from version %d to %d, where -1 is torn or gone", path, last, version)
		}
		seen[path] = version
	}
}

func TestRingSurvivesKills(t *testing.T) {
	t.Parallel()
	rounds := *kills
	if rounds == 0 {
		rounds = testenv.Size(20, 10)
	}
	nodes, published, seen := ring(t), history{}, map[string]int{}
	nodes[0].put(published.add(certificate())...)
	start(nodes...)

	for serial := 1; serial <= rounds; serial++ {
		// Two publishers, each with names of its own.
		publisher := serial % 2 * 2
		var load []record
		for _, site := range rand.Perm(100)[:testenv.Size(40, 10)] {
			load = append(load, lookup(fmt.Sprintf("node%d-site%d", publisher, site), serial))
		}
		if serial%4 == 0 {
			load = append(load, update(200_000, serial))
		}
		nodes[publisher].put(published.add(load...)...)

		// Anywhere from before the first commit until the load has gone round.
		time.Sleep(rand.N(time.Duration(1<<rand.N(9)) * time.Millisecond))
		victim := nodes[rand.N(len(nodes))]
		victim.kill()
		published.inspect(victim, seen)
		start(victim)
	}

	for _, n := range nodes {
		n.awaitServingOnly(published.latest()...)
	}
	for _, n := range nodes {
		if report := n.awaitInStep(); report.SetAside > 0 || report.Totals.Refused > 0 {
			t.Errorf("%s set aside %d items, and refused %d: %+v", n.Name, report.SetAside, report.Totals.Refused, report.Refusals)
		}
		n.run("verify")
	}
}
