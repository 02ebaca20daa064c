package admin

import (
	"bytes"
	"embed"
	"html/template"
	"net/http"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/admin/netmap"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/pkt"
)

//go:embed assets
var assets embed.FS

//go:embed templates
var templates embed.FS

// html/template keeps text from becoming markup. Text from outside also goes
// through printable, so that it cannot hide or reorder what stands around it.
var pageTemplate = template.Must(template.New("page.html").Funcs(template.FuncMap{
	"printable": printable.Line,
	"kinds":     fnsl.Kinds,
	"class":     class,
	"join":      strings.Join,
}).ParseFS(templates, "templates/*.html"))

// page is what the templates see.
type page struct {
	*status.Report
	Charts []chart
	Chosen *netmap.Vertex // the node whose report is open, if any

	network *netmap.Graph
}

// class is the CSS class of a verdict, and the ID of its icon.
func class(v heartbeat.Verdict) string {
	if v == "" {
		return "relay"
	}
	return strings.ReplaceAll(string(v), " ", "-")
}

type verdictCount struct {
	Verdict heartbeat.Verdict
	Count   int
}

// VerdictCounts returns how many nodes have each verdict.
func (p page) VerdictCounts() []verdictCount {
	var counts []verdictCount
	for _, verdict := range verdicts {
		counts = append(counts, verdictCount{Verdict: verdict, Count: countNodes(p.Nodes, verdict)})
	}
	return counts
}

// VerdictAbout names what the banner's verdict is about, if it differs from the
// verdict in this node's box on the map. Otherwise it is "".
func (p page) VerdictAbout() string {
	if len(p.Nodes) == 0 || p.Nodes[0].Verdict == p.Verdict {
		return ""
	}
	if countNodes(p.Nodes[1:], p.Verdict) > 0 {
		return "the network"
	}
	return "a link"
}

// NotInStep returns the nodes that are behind or unknown.
func (p page) NotInStep() []status.Node {
	isInStep := func(n status.Node) bool { return n.Verdict == heartbeat.InStep }
	return slices.DeleteFunc(slices.Clone(p.Nodes), isInStep)
}

// ShownLinks returns all of a few links, or else those with more to say than the map shows.
func (p page) ShownLinks() []status.Link {
	const few = 8
	if len(p.Links) <= few {
		return p.Links
	}
	isHealthy := func(l status.Link) bool { return !l.Failing() && !l.Behind() && l.LastError == "" }
	return slices.DeleteFunc(slices.Clone(p.Links), isHealthy)
}

func (report reporter) servePage(samples *history) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		hour := samples.lastHour()
		r, err := report()
		if err != nil {
			unavailable(w, err.Error())
			return
		}
		hour = hour.with(&r)
		p := page{Report: &r, Charts: hour.charts(&r), network: netmap.New(r.Nodes)}
		if address, err := pkt.ParseAddress(request.FormValue("node")); err == nil {
			p.Chosen = p.network.Find(address)
		}
		var html bytes.Buffer
		if err := pageTemplate.Execute(&html, p); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = html.WriteTo(w) // fails only if the client has gone
	}
}
