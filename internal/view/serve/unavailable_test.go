package serve

import (
	"errors"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func (s testServer) expectUnavailable(request string) {
	s.Helper()
	got := s.ask(request)
	if got.status != 503 || got.header.Get("Retry-After") == "" || got.header.Get("Cache-Control") != "no-store" {
		s.Errorf("%q\ngot %d %v, want 503 with Retry-After and no-store", request, got.status, got.header)
	}
}

func TestBootstrappingNodeDeniesNothing(t *testing.T) {
	demo := network(t, "demo")
	shop := demo.Lookup("shop", 1)
	records := newFakeRecords(t, demo.Topology(1), shop, demo.Error(700, 1), demo.Error(703, 1), demo.Error(704, 1))
	records.bootstrapping.Store(true)
	s := start(t, records, defaultLimits)
	s.expect(get("/demo.lookup.shop.fnsl"), 200, shop)
	s.expect(get("/demo.error.704.fnsl"), 200, demo.Error(704, 1))
	s.expect(post("/solve", player, "address=demo*shop"), 200, shop)
	s.expect(post("/solve", player, "nonsense"), 200, demo.Error(700, 1))
	for _, request := range []string{
		get("/demo.lookup.gone.fnsl"), get("/other.lookup.gone.fnsl"), get("/demo.certificate.fnc"),
		get("/demo.update.linux.fnsl"), get("/"), "HEAD /demo.setup.fnsl HTTP/1.0\r\n\r\n",
		post("/solve", player, "address=demo*gone"), post("/solve", player, "address=other*shop"),
		post("/unknown", player, "address=demo*shop"),
	} {
		s.expectUnavailable(request)
	}
	records.bootstrapping.Store(false)
	s.expect(get("/demo.lookup.gone.fnsl"), 200, demo.Error(704, 1))
}

// failing cannot read one record, or, with no name, the list of networks.
type failing struct {
	*fakeRecords
	name fnsl.Name
}

var errDisk = errors.New("input/output error")

func (f failing) Served(name fnsl.Name, buf []byte) ([]byte, bool, error) {
	if name == f.name {
		return buf, false, errDisk
	}
	return f.fakeRecords.Served(name, buf)
}

func (f failing) Networks() ([]fnsl.Network, error) {
	if f.name == "" {
		return nil, errDisk
	}
	return f.fakeRecords.Networks()
}

func TestStoreErrorIsNoMiss(t *testing.T) {
	demo := network(t, "demo")
	records := newFakeRecords(t, demo.Topology(1), demo.Lookup("shop", 1), demo.Error(703, 1), demo.Error(704, 1))
	for name, requests := range map[fnsl.Name][]string{
		"demo.lookup.shop.fnsl":  {get("/demo.lookup.shop.fnsl"), post("/solve", player, "address=demo*shop")},
		"demo.update.linux.fnsl": {get("/demo.update.linux.fnsl")},
		"demo.topology.fnsl":     {post("/solve", player, "address=demo*shop"), post("/solve", player, "address=other*shop")},
		"demo.error.704.fnsl":    {get("/demo.lookup.gone.fnsl")},
		"demo.error.700.fnsl":    {post("/solve", player, "address=demo*")},
		"":                       {post("/solve", player, "address=other*shop")},
	} {
		s := start(t, failing{records, name}, defaultLimits)
		for _, request := range requests {
			s.expectUnavailable(request)
		}
	}
}
