package audit

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		change func(w *world)
		a, b   Verdict
		says   string
	}{
		"nothing amiss": {change: func(*world) {}, says: "demo: 2 of 2 servers in step"},
		"other file bytes": {change: func(w *world) {
			w.b.put(shop, bytes.ReplaceAll(w.records[2], []byte("\n"), []byte("\r\n")))
		}},
		"older lookup": {change: func(w *world) { w.publish(w.Lookup("shop", 1), w.b) }, b: Stale, says: "0000000001-0000, not #a101"},
		"newer on B":   {change: func(w *world) { w.publish(w.Topology(3), w.b) }, a: Stale},
		"both older than the certificate given": {
			change: func(w *world) { w.publish(w.Certificate(1), w.a, w.b) }, a: Stale, b: Stale},
		"update behind its status": {
			change: func(w *world) { w.publish(w.Status("linux", fnsl.PlayerVersion{2}, 3), w.a, w.b) },
			a:      Stale, b: Stale, says: "announces 2.0.0.0"},

		"both older than held": {change: func(w *world) {
			w.hold()
			w.auditor.Lookups, w.auditor.Platforms = nil, nil
			w.publish(w.Lookup("shop", 1), w.a)
			w.publish(w.Update("linux", fnsl.PlayerVersion{1, 2}, 1, []byte("old")), w.b)
		}, a: Stale, b: Stale},
		"newer than held": {change: func(w *world) { w.hold(); w.publish(w.Lookup("shop", 3), w.b) }, b: Differing, says: "newer than this node's"},
		"same UID": {change: func(w *world) {
			w.hold()
			w.b.put(shop, w.edit(w.records[2], "/home.fsdl", "/other.fsdl"))
		}, b: Differing, says: "other content"},
		"not held": {change: func(w *world) { w.hold(); delete(w.auditor.Held, shop) }, says: "does not hold " + string(shop)},

		"another record": {change: func(w *world) { w.b.put(shop, w.Lookup("news", 2)) }, b: Differing, says: "demo.lookup.news.fnsl"},
		"error 701":      {change: func(w *world) { w.b.put(shop, w.Error(701, 1)) }, b: Differing, says: "demo.error.701.fnsl"},
		"a web page":     {change: func(w *world) { w.b.put(topology, []byte("<html></html>")) }, b: Differing, says: "not a valid record"},
		"too large":      {change: func(w *world) { w.b.put(shop, make([]byte, 1<<20)) }, b: Differing, says: "larger than FNSL allows"},

		"no file":     {change: func(w *world) { w.a.answers.Delete(update) }, a: Missing, says: "status 404"},
		"error 704":   {change: func(w *world) { w.b.put(shop, w.Error(704, 1)) }, b: Missing, says: "error 704"},
		"no topology": {change: func(w *world) { w.a.answers.Delete(topology); w.b.answers.Delete(topology) }, a: Missing, b: Missing, says: "lookup servers were not checked"},

		"forged and newer": {change: func(w *world) {
			w.b.put(shop, bytes.Replace(w.records[2], []byte("0000000002"), []byte("0000000009"), 1))
		}, b: BadSignature},
		"forged update": {change: func(w *world) {
			w.a.put(update, bytes.Replace(w.records[4], []byte("Player-Setup"), []byte("Player-Other"), 1))
		}, a: BadSignature, says: "root key"},
		"new network key": {change: func(w *world) {
			w.Network = &sample.Network{Name: w.Name, Root: w.Root, Key: w.Root}
			w.publish(w.Certificate(3), w.a, w.b)
			w.publish(w.Topology(2), w.a, w.b)
			w.publish(w.Lookup("shop", 2), w.a)
		}, b: BadSignature},

		"stopped": {change: func(w *world) { w.b.Close() }, b: Unreachable, says: "connection refused"},
		"redirect": {change: func(w *world) {
			w.b.handle(topology, http.RedirectHandler(w.a.URL+"/"+string(topology), http.StatusFound).ServeHTTP)
		}, b: Unreachable, says: "status 302"},
		"cut short": {change: func(w *world) {
			w.b.handle(shop, rawAnswer("HTTP/1.0 200 OK\r\nContent-Length: 900\r\n\r\n<?xml"))
		}, b: Unreachable, says: "broke off"},
		"not HTTP":              {change: func(w *world) { w.b.handle(shop, rawAnswer("\x1b[2J\r\n")) }, b: Unreachable, says: `\x1b[2J`},
		"status 201, no length": {change: func(w *world) { w.b.handle(shop, rawAnswer("HTTP/1.0 201 Created\r\n\r\n"+string(w.records[2]))) }},

		"nothing named": {change: func(w *world) { w.auditor.Lookups, w.auditor.Platforms = nil, nil }, says: "only checked for an answer"},
		"expired": {change: func(w *world) {
			w.publish(w.edit(w.Lookup("shop", 3), `EXPIRATION="01-Jan-2099"`, `EXPIRATION="01-Feb-2025"`), w.a, w.b)
		}, a: Expired, b: Expired, says: "expired on 01-Feb-2025"},

		"withdrawn, and B missed it": {change: func(w *world) { w.withdraw(shop); w.a.answers.Delete(shop) }, b: Stale, says: "which is withdrawn"},
		"withdrawn, and B has a later one": {change: func(w *world) {
			w.withdraw(shop)
			w.a.put(shop, w.Error(704, 1))
			w.publish(w.Lookup("shop", 3), w.b)
		}, b: Differing, says: "newer than this node's withdrawal"},
		"withdrawn, and B is out of service": {change: func(w *world) {
			w.withdraw(shop)
			w.a.answers.Delete(shop)
			w.b.handle(shop, rawAnswer("HTTP/1.0 503 Service Unavailable\r\n\r\n"))
		}, b: Unreachable, says: "status 503"},
		"withdrawn status": {change: func(w *world) {
			w.withdraw("demo.status.linux.fnsl")
			w.b.answers.Delete(fnsl.Name("demo.status.linux.fnsl"))
		}, a: Stale},

		"a page for no address": {change: func(w *world) { w.a.put(madeUp, []byte("<html></html>")) }, a: Differing, says: "does not exist"},
		"404 from a program":    {change: func(w *world) { w.b.answers.Delete(madeUp) }, b: Missing, says: "not as error 704"},
		"an expired error for no address": {change: func(w *world) {
			w.b.put(madeUp, w.edit(w.Error(704, 1), `EXPIRATION="01-Jan-2099"`, `EXPIRATION="01-Feb-2025"`))
		}, b: Expired, says: "the error record expired"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.change(w)
			report := w.audit()
			shown := text(t, report)
			if len(report.Servers) != 2 || report.Servers[0].Verdict != c.a || report.Servers[1].Verdict != c.b ||
				report.InStep != (c.a == InStep && c.b == InStep) || !strings.Contains(shown, c.says) {
				t.Errorf("want %s and %s, saying %q; got:\n%s", c.a, c.b, c.says, shown)
			}
		})
	}
}

func TestRequestsAreThePlayers(t *testing.T) {
	w := newWorld(t)
	for s, want := range map[*site]string{w.a: "GET /fns/demo.lookup.shop.fnsl HTTP/1.0 ", w.b: "POST /fns/solve HTTP/1.0 address=demo%2Ashop"} {
		header := http.Header{"Pragma": {"no-cache"}, "User-Agent": {"Frogans Player/1.0"}, "Accept": {"*/*"}}
		if s == w.b {
			header["Content-Type"], header["Content-Length"] = []string{"application/x-www-form-urlencoded"}, []string{"17"}
		}
		s.handle(shop, func(out http.ResponseWriter, r *http.Request) {
			r.Header.Del("Cache-Control") // net/http adds it for Pragma
			if got := fmt.Sprintln(r.Method, r.RequestURI, r.Proto, r.PostForm.Encode()); got != want+"\n" || !reflect.DeepEqual(r.Header, header) {
				t.Errorf("got %s%v\nwant %s\n%v", got, r.Header, want, header)
			}
			_, _ = out.Write(w.records[2])
		})
	}
	if report := w.audit(); !report.InStep || report.Servers[1].Checked != 5 {
		t.Errorf("want five records in step on each, got:\n%s", text(t, report))
	}
}

func TestSharedHost(t *testing.T) {
	const warning = "the primary and B topology directories share the host 127.0.0.1"
	w := newWorld(t)
	if shown := text(t, w.audit()); !strings.Contains(shown, warning) {
		t.Errorf("no warning in:\n%s", shown)
	}
	w.records[0] = w.publish(w.edit(w.records[0], w.b.URL, strings.Replace(w.b.URL, "127.0.0.1", "localhost", 1)), w.a, w.b)
	if shown := text(t, w.audit()); strings.Contains(shown, warning) {
		t.Errorf("a warning for two hosts:\n%s", shown)
	}
}

func TestFollowsANewerCertificate(t *testing.T) {
	w := newWorld(t)
	c := newSite(t)
	w.publish(w.edit(w.Certificate(3), `CERTIFICATE-DIRECTORY-B-HTTP="http://b.example.com`, `CERTIFICATE-DIRECTORY-B-HTTP="`+c.URL), w.a, w.b)
	if report := w.audit(); len(report.Servers) != 3 || report.Servers[2].Verdict != Missing {
		t.Errorf("want the certificate missing from the new B, got:\n%s", text(t, report))
	}
}

func TestSilentServerIsAskedOnce(t *testing.T) {
	defer func(d time.Duration) { idleTimeout = d }(idleTimeout)
	idleTimeout = 50 * time.Millisecond
	w := newWorld(t)
	var asked atomic.Int32
	for name := range w.b.answers.Range {
		w.b.handle(name.(fnsl.Name), func(_ http.ResponseWriter, r *http.Request) {
			asked.Add(1)
			_, _ = io.Copy(io.Discard, r.Body)
			<-r.Context().Done()
		})
	}
	report := w.audit()
	if report.Servers[1].Verdict != Unreachable || asked.Load() > 1 {
		t.Errorf("asked %d times:\n%s", asked.Load(), text(t, report))
	}
}

func TestNoAudit(t *testing.T) {
	w := newWorld(t)
	certificate := w.parse(w.records[0])
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, interrupted := w.auditor.Network(cancelled, certificate)
	_, wrongKind := w.auditor.Network(t.Context(), w.parse(w.records[1]))
	w.auditor.RootKeys = []*fnsl.PublicKey{w.Key.Public()}
	_, untrusted := w.auditor.Network(t.Context(), certificate)
	for want, err := range map[string]error{"interrupted": interrupted, "not a certificate": wrongKind, "trusted root key": untrusted} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error that says %q", err, want)
		}
	}
}
