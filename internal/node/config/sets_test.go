package config_test

import (
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

const onlySets = `address = "1:100/2"
[[set]]
name = "shop-*"
keys = ["publisher.pub.pem"]
mirror = "sites"
[[set]]
name = "shop-1"
keys = ["publisher.pub.pem"]
max_size = "1MB"
keep = 2
`

func TestSets(t *testing.T) {
	h := newHome(t)
	cfg := h.load(onlySets)
	equal(t, "warnings", len(cfg.Warnings()), 0)
	equal(t, "the exact name counts", cfg.Set("shop-1").MaxSize, 1_000_000)
	equal(t, "keep", cfg.Set("shop-1").Keep, 2)
	equal(t, "a pattern's mirror", cfg.Set("shop-2").MirrorOf("shop-2"), h.path("sites/shop-2"))
	equal(t, "another name", cfg.Set("news") == nil, true)

	for areas, want := range map[string]struct {
		named bool
		taken string
	}{
		`"*"`:                    {false, "SET.SHOP-* SET.SHOP-1"},
		`"FNS.*"`:                {false, ""},
		`"set.shop-2"`:           {true, "SET.SHOP-2"},
		`"SET.*", "!SET.SHOP-2"`: {false, "SET.SHOP-* SET.SHOP-1 !SET.SHOP-2"},
	} {
		cfg := h.load(onlySets + "[[link]]\naddress = \"1:100/1\"\nareas = [" + areas + "]")
		equal(t, areas+" names it", cfg.Links[0].Names(change.SetArea("shop-2")), want.named)
		equal(t, areas+" takes", strings.Join(cfg.SetsTakenFrom(&cfg.Links[0]), " "), want.taken)
	}
}

func TestSetFaults(t *testing.T) {
	h := newHome(t)
	const keys = "\nkeys = [\"publisher.pub.pem\"]\n"
	for table, want := range map[string]string{
		`name = "My Shop"` + keys:                      "cannot name a set",
		`name = "shop-1"` + keys:                       "listed twice",
		`name = "a"`:                                   "keys: missing",
		"name = \"a\"\nkeys = []":                      "nobody could release",
		`name = "a"` + keys + `keep = 0`:               "out of range",
		`name = "a"` + keys + `max_size = "big"`:       "not a size",
		`name = "a"` + keys + `mirror = "."`:           "holds, the state directory",
		`name = "a"` + keys + "[[mirror]]\npath='www'": "no key could verify a record",
	} {
		if faults := strings.Join(h.faults(onlySets+"[[set]]\n"+table), "\n"); !strings.Contains(faults, want) {
			t.Errorf("%s: no %q in %s", table, want, faults)
		}
	}
}
