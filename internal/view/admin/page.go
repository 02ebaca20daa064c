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
	Chosen *netmap.Station // whose report is open, if any

	network *netmap.Network
}

// class is the CSS class of a verdict, and the name of its sign.
func class(v heartbeat.Verdict) string {
	if v == "" {
		return "relay"
	}
	return strings.ReplaceAll(string(v), " ", "-")
}

type tally struct {
	Verdict heartbeat.Verdict
	Count   int
}

func (p page) Tallies() (tallies []tally) {
	for _, verdict := range verdicts {
		tallies = append(tallies, tally{verdict, count(p.Nodes, verdict)})
	}
	return tallies
}

// Amiss returns the nodes that are not in step.
func (p page) Amiss() []status.Node {
	return slices.DeleteFunc(slices.Clone(p.Nodes), func(n status.Node) bool { return n.Verdict == heartbeat.InStep })
}

// ShownLinks returns all of a few links, or else those with more to say than the map shows.
func (p page) ShownLinks() []status.Link {
	const few = 8
	return slices.DeleteFunc(slices.Clone(p.Links), func(l status.Link) bool {
		return len(p.Links) > few && !l.Failing() && !l.Behind() && l.LastError == ""
	})
}

func (report reporter) servePage(past *history) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		hour := past.lastHour()
		r, err := report()
		if err != nil {
			unavailable(w, err.Error())
			return
		}
		p := page{Report: &r, Charts: hour.with(&r).charts(&r), network: netmap.New(r.Nodes)}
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
