package serve

import (
	"bytes"
	"io"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func TestGetEveryKind(t *testing.T) {
	demo, version := network(t, "demo"), fnsl.PlayerVersion{1, 2, 0, 0}
	records := map[string][]byte{
		"demo.setup.fnsl":            demo.Setup(1),
		"demo.certificate.fnc":       demo.Certificate(1),
		"demo.topology.fnsl":         demo.Topology(1),
		"demo.lookup.shop.fnsl":      demo.Lookup("Shop", 1),
		"demo.lookup.shop.east.fnsl": demo.Lookup("shop.east", 1),
		"demo.error.704.fnsl":        demo.Error(704, 1),
		"demo.status.linux.fnsl":     demo.Status("linux", version, 1),
		"demo.update.linux.fnsl":     demo.Update("linux", version, 1, []byte("installer")),
	}
	s := start(t, newFakeRecords(t, slices.Collect(maps.Values(records))...), defaultLimits)
	for name, record := range records {
		for _, directory := range []string{"/", "/a/b/", "//a/../", "http://fns:81/dir/"} {
			s.expect(get(directory+name), 200, record)
		}
		s.expect("GET /"+name+"?x=/y HTTP/1.0\r\n\r\n", 200, record)
		for _, method := range []string{"GET", "HEAD"} {
			got := s.ask(method + " /" + name + " HTTP/1.1\r\nHost: fns\r\n\r\n")
			if length := got.header.Get("Content-Length"); got.status != 200 || length != strconv.Itoa(len(record)) {
				t.Errorf("%s %s: status %d and length %s, want 200 and %d", method, name, got.status, length, len(record))
			}
		}
	}
	if got := s.ask(get("/demo.certificate.fnc")).header.Get("Content-Type"); got != "application/vnd.frogans.fnc" {
		t.Errorf("a certificate is of type %s", got)
	}
	if got, err := io.ReadAll(s.send("HEAD /demo.setup.fnsl HTTP/1.0\r\n\r\n")); err != nil || !bytes.HasSuffix(got, []byte("\r\n\r\n")) {
		t.Errorf("HEAD got %q, %v; want a header and the end of the connection", got, err)
	}
}

func TestGetWhatIsNotThere(t *testing.T) {
	demo, other := network(t, "demo"), network(t, "other")
	s := start(t, newFakeRecords(t, demo.Error(704, 1), demo.Topology(1), other.Topology(1)), defaultLimits)
	s.expect(get("/demo.lookup.gone.fnsl"), 200, demo.Error(704, 1))
	for _, path := range []string{
		"/other.lookup.gone.fnsl", "/unknown.lookup.gone.fnsl", "/demo.certificate.fnc", "/demo.update.linux.fnsl",
		"/", "/fns", "/solve", "/demo.topology.fnsl/", "/demo.topology.fnsl.tmp", "/../config.toml", "/demo.topology.fnsl%00",
	} {
		s.expect(get(path), 404, nil)
	}
	s.expect("PUT /demo.topology.fnsl HTTP/1.0\r\nContent-Length: 0\r\n\r\n", 405, nil)
}

func TestLookupProgram(t *testing.T) {
	// Only demo's topology names the program, and bare has no error records.
	demo, other, bare := network(t, "demo"), network(t, "other"), network(t, "bare")
	records := [][]byte{demo.Topology(1), demo.Lookup("shop", 1), other.Lookup("shop", 1), bare.Lookup("shop", 1)}
	for _, code := range []int{700, 701, 703, 704} {
		records = append(records, demo.Error(code, 1), other.Error(code, 1))
	}
	s := start(t, newFakeRecords(t, records...), defaultLimits)
	for _, c := range []struct {
		agent, body string
		status      int
		record      []byte
	}{
		{player, "address=demo*shop", 200, demo.Lookup("shop", 1)},
		{"Frogans Player/12.34", "address=Demo%2AShop", 200, demo.Lookup("shop", 1)},
		{player, "address=other*shop", 200, other.Lookup("shop", 1)},

		{player, "", 200, demo.Error(700, 1)},
		{player, "site=demo*shop", 200, demo.Error(700, 1)},
		{player, "address=demo*shop&x=1", 200, demo.Error(700, 1)},
		{player, "address=demo*shop&address=demo*shop", 200, demo.Error(700, 1)},
		{player, "address=other*../shop", 200, other.Error(700, 1)},
		{"curl/8.0", "address=unknown*", 200, demo.Error(700, 1)},

		{"", "address=demo*shop", 200, demo.Error(701, 1)},
		{"Frogans Player/", "address=other*gone", 200, other.Error(701, 1)},
		{"curl/8.0", "address=unknown*shop", 200, demo.Error(701, 1)},

		{player, "address=unknown*shop", 200, demo.Error(703, 1)},

		{player, "address=demo*gone", 200, demo.Error(704, 1)},
		{player, "address=other*gone", 200, other.Error(704, 1)},

		{player, "address=bare*", 400, nil},
		{"curl/8.0", "address=bare*shop", 403, nil},
		{player, "address=bare*gone", 404, nil},
	} {
		s.expect(post("/fns/solve", c.agent, c.body), c.status, c.record)
	}
	for _, path := range []string{"/", "/Solve", "/solve.php", "/demo.lookup.shop.fnsl"} {
		s.expect(post(path, player, "address=demo*shop"), 404, nil)
	}
}

func TestProgramsFollowTheTopology(t *testing.T) {
	demo, name := network(t, "demo"), fnsl.TopologyName("demo")
	shop := demo.Lookup("shop", 1)
	records := newFakeRecords(t, demo.Topology(1), shop)
	s := start(t, records, defaultLimits)
	s.expect(post("/solve", player, "address=demo*shop"), 200, shop)

	records.records.Store(name, bytes.Replace(demo.Topology(1), []byte(`"solve"`), []byte(`"fetch"`), 1))
	s.expect(post("/solve", player, "address=demo*shop"), 404, nil)
	s.expect(post("/fetch", player, "address=demo*shop"), 200, shop)

	records.records.Delete(name)
	s.expect(post("/fetch", player, "address=demo*shop"), 404, nil)
}

func TestDownloadsShareTheCurrentUpdate(t *testing.T) {
	const name = fnsl.Name("demo.update.linux.fnsl")
	records := new(fakeRecords)
	u := &newHandler(records, quiet, 0).updates
	records.records.Store(name, []byte("one"))
	first, _, _ := u.shared(name)
	second, _, _ := u.shared(name)
	if &first.record[0] != &second.record[0] || records.reads.Load() != 1 {
		t.Error("each download reads a copy of its own")
	}
	for _, content := range []string{"two", "six"} {
		records.records.Store(name, []byte(content))
		got, _, _ := u.shared(name)
		if string(got.record) != content || string(first.record) != "one" || got.tag == first.tag {
			t.Errorf("a new download gets %q and one under way %q, want %q and \"one\" under different tags", got.record, first.record, content)
		}
	}
	records.records.Delete(name)
	if _, ok, _ := u.shared(name); ok {
		t.Error("a withdrawn update is still served")
	}
}

func TestAnyProgramNameInAnyDirectory(t *testing.T) {
	demo := network(t, "demo")
	shop := demo.Lookup("shop", 1)
	records := newFakeRecords(t, shop)
	s := start(t, records, defaultLimits)
	for _, name := range []string{"solve.php?v=1", "?solve", "a%20b", "a%2Fb", "100%", "a+b;c=d", "a#b", "résoudre", "a b", "..", `a\b`} {
		records.records.Store(fnsl.TopologyName("demo"), bytes.Replace(demo.Topology(1), []byte(`"solve"`), []byte(`"`+name+`"`), 1))
		for _, directory := range []string{"/", "//", "/a%2Fb/", "/%zz/", "/é/", "/a;b/../../", "/via/http://fns/", "http://fns/"} {
			s.expect(post(directory+url.PathEscape(name), player, "address=demo*shop"), 200, shop)
			s.expect(post(directory+strings.ReplaceAll(name, " ", "%20"), player, "address=demo*shop"), 200, shop)
			s.expect(post(directory+"other", player, "address=demo*shop"), 404, nil)
			s.expect(get(directory+"demo%2Elookup.shop.fnsl"), 200, shop)
		}
	}
}

type damaged struct{ *fakeRecords }

func (damaged) Served(fnsl.Name, []byte) ([]byte, bool, error) { panic("damaged page") }

func TestPanicCostsOneRequest(t *testing.T) {
	s := start(t, damaged{new(fakeRecords)}, defaultLimits)
	s.expect(get("/demo.update.linux.fnsl"), 500, nil)
	s.expect(get("/demo.update.linux.fnsl"), 500, nil)
}

func BenchmarkGetLookup(b *testing.B) {
	h := newHandler(newFakeRecords(b, network(b, "demo").Lookup("shop", 1)), quiet, 0)
	var c fasthttp.RequestCtx
	c.Request.SetRequestURI("/fns/demo.lookup.shop.fnsl")
	b.ReportAllocs()
	for b.Loop() {
		h.handle(&c)
	}
}
