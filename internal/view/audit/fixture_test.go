package audit

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

const (
	shop     = fnsl.Name("demo.lookup.shop.fnsl")
	topology = fnsl.Name("demo.topology.fnsl")
	madeUp   = fnsl.Name("demo" + nonexistentLookup)
	update   = fnsl.Name("demo.update.linux.fnsl")
)

var (
	keys          = sync.OnceValues(func() (*sample.Network, error) { return sample.NewNetwork("demo") })
	recordElement = regexp.MustCompile(`(?s)<RECORD .*</RECORD>`)
)

// site is a web server on loopback, with a lookup program "solve".
type site struct {
	*httptest.Server
	answers sync.Map // by fnsl.Name, an http.HandlerFunc
}

func newSite(t *testing.T) *site {
	s := new(site)
	s.Server = httptest.NewServer(s)
	t.Cleanup(s.Close)
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := fnsl.Name(path.Base(r.URL.Path))
	if name == "solve" {
		name, _ = fnsl.LookupName(r.PostFormValue("address"))
	}
	if answer, ok := s.answers.Load(name); ok {
		answer.(http.HandlerFunc)(w, r)
	} else {
		http.NotFound(w, r)
	}
}

func (s *site) handle(name fnsl.Name, answer http.HandlerFunc) { s.answers.Store(name, answer) }

func (s *site) put(name fnsl.Name, content []byte) {
	s.handle(name, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(content) })
}

// world is a network on two sites, a and b, which begin in step at serial 2.
type world struct {
	*testing.T
	*sample.Network
	a, b    *site
	records [][]byte // the certificate first
	auditor Auditor
}

func newWorld(t *testing.T) *world {
	network, err := keys()
	if err != nil {
		t.Fatal(err)
	}
	w := &world{T: t, Network: network, a: newSite(t), b: newSite(t)}
	w.auditor = Auditor{RootKeys: []*fnsl.PublicKey{w.Root.Public()}, Lookups: []fnsl.Name{shop}, Platforms: []string{"linux"}}
	version := fnsl.PlayerVersion{1, 2, 0, 0}
	for _, raw := range [][]byte{
		w.Certificate(2), w.Topology(2), w.Lookup("shop", 2), w.Status("linux", version, 2), w.Update("linux", version, 2, []byte("installer")),
	} {
		w.records = append(w.records, w.publish(raw, w.a, w.b))
	}
	w.b.put(madeUp, w.Error(704, 1))
	return w
}

// edit signs a record again after replacing each old text by the new one.
func (w *world) edit(raw []byte, oldNew ...string) []byte {
	key := w.Key
	if w.parse(raw).Kind.RootSigned() {
		key = w.Root
	}
	edited, err := fnsl.Sign(fnsl.Version, strings.NewReplacer(oldNew...).Replace(string(recordElement.Find(raw))), key)
	if err != nil {
		w.Fatal(err)
	}
	return edited
}

// publish points a sample record at the two sites, so that no request leaves
// loopback, and puts it on some of them.
func (w *world) publish(raw []byte, sites ...*site) []byte {
	raw = w.edit(raw, "http://a.example.com", w.a.URL, "http://b.example.com", w.b.URL)
	for _, s := range sites {
		s.put(w.parse(raw).Name, raw)
	}
	return raw
}

func (w *world) parse(raw []byte) *fnsl.Record {
	w.Helper()
	record, err := fnsl.Parse(raw)
	if err != nil {
		w.Fatal(err)
	}
	return record
}

func (w *world) hold() {
	if err := w.auditor.Hold(w.records); err != nil {
		w.Fatal(err)
	}
}

// withdraw tells the auditor's node, and no site, of a withdrawal.
func (w *world) withdraw(name fnsl.Name) {
	w.hold()
	w.auditor.Withdrawn = map[fnsl.Name]fnsl.UID{name: w.auditor.Held[name].UID}
	w.auditor.Lookups, w.auditor.Platforms = nil, nil
	delete(w.auditor.Held, name)
}

func (w *world) audit() Report {
	w.Helper()
	report, err := w.auditor.Network(w.Context(), w.parse(w.records[0]))
	if err != nil {
		w.Fatal(err)
	}
	return report
}

func text(t *testing.T, report Report) string {
	var out strings.Builder
	if err := report.WriteText(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

// rawAnswer takes the connection over and writes what it is given.
func rawAnswer(answer string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, answer)
			_ = conn.Close()
		}
	}
}
