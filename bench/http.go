package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// Debian's settings for static files, less the access log.
const nginxConfig = `daemon off;
worker_processes auto;
pid %[1]s/nginx.pid;
events { worker_connections 768; }
http {
  sendfile on;
  tcp_nopush on;
  access_log off;
  client_body_temp_path %[1]s;
  proxy_temp_path %[1]s;
  fastcgi_temp_path %[1]s;
  uwsgi_temp_path %[1]s;
  scgi_temp_path %[1]s;
  server { listen %[2]s; root %[3]s; }
}
`

// The requests are built beforehand, so that wrk takes little of the CPU.
const wrkScript = `local requests = {}
function init()
  for i = 1, %d do requests[i] = wrk.format("GET", string.format("/demo.lookup.site%%07d.fnsl", i - 1)) end
end
function request() return requests[math.random(#requests)] end
`

var wrkRate = regexp.MustCompile(`Requests/sec:\s*([\d.]+)`)

func (b *bench) wrk(script, address string, flags ...string) float64 {
	output := b.output("wrk", append(flags, "-t1", "-c64", "-d5s", "-s", script, "http://"+address)...)
	match := wrkRate.FindStringSubmatch(output)
	if match == nil || strings.Contains(output, "Non-2xx") || strings.Contains(output, "Socket errors") {
		check(errors.New("wrk met errors:\n" + output))
	}
	return must(strconv.ParseFloat(match[1], 64))
}

func checkServes(address, dir string, count int) {
	for i := 0; i < count; i += count/1000 + 1 {
		response, err := http.Get("http://" + address + "/" + fileOf(i))
		check(err)
		body, err := io.ReadAll(response.Body)
		check(err)
		check(response.Body.Close())
		want := must(os.ReadFile(filepath.Join(dir, fileOf(i))))
		if !bytes.Equal(body, want) {
			check(fmt.Errorf("%s serves something else for %s", address, fileOf(i)))
		}
	}
}

// http fetches random lookups from a node, and from nginx over its mirror.
func (b *bench) http() {
	r := b.newRelay(b.source(b.records), b.records)
	defer r.stop()
	server := r.addBehind(r.primary)
	ours := must(loopback.FreeAddress())
	theirs := must(loopback.FreeAddress())
	server.Tables += fmt.Sprintf("\n[http]\nlisten = %q\n", ours)
	r.start(server)
	r.copyTo(server)

	dir := b.folder("nginx")
	config, script := filepath.Join(dir, "nginx.conf"), filepath.Join(dir, "random.lua")
	check(os.WriteFile(config, fmt.Appendf(nil, nginxConfig, dir, theirs, server.Path("www")), 0o644))
	check(os.WriteFile(script, fmt.Appendf(nil, wrkScript, b.records), 0o644))
	defer b.background("nginx", "-e", "stderr", "-c", config)()
	b.awaitListener(theirs)
	checkServes(ours, r.source, b.records)
	checkServes(theirs, r.source, b.records)

	modes := []struct {
		name  string
		flags []string
	}{
		{name: "with keep-alive"},
		{name: "a connection each", flags: []string{"-H", "Connection: close"}},
	}
	for _, mode := range modes {
		var ourRates, theirRates []float64
		for range b.runs {
			ourRates = append(ourRates, b.wrk(script, ours, mode.flags...))
			theirRates = append(theirRates, b.wrk(script, theirs, mode.flags...))
		}
		b.table.add("Random lookups a second, "+mode.name, fmt.Sprintf("%.0f", median(ourRates)),
			fmt.Sprintf("nginx: %.0f", median(theirRates)), ratio(median(ourRates), median(theirRates)))
	}
}
