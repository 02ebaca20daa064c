package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// curl returns the status code and the body of a response.
func curl(t *testing.T, args ...string) (code, body string) {
	t.Helper()
	options := []string{"-q", "--silent", "--show-error", "--noproxy", "*", "--max-time", "120", "--write-out", "%{http_code}"}
	output := launch(t, exec.Command(testenv.Program(t, "curl"), append(options, args...)...))(0)
	return output[len(output)-3:], output[:len(output)-3]
}

func (n *node) listenFor(table string) (url string) {
	address := must(loopback.FreeAddress())
	n.Tables += fmt.Sprintf("\n[%s]\nlisten = %q\n", table, address)
	return "http://" + address
}

func TestRecordsAreServedOverHTTP(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	url := b.listenFor("http") + "/fns/"
	fetch := func(want record, args ...string) {
		t.Helper()
		if code, body := curl(t, args...); code != "200" || body != string(want.raw) {
			t.Errorf("curl %q: want %s, got %s\n%s", args, want.name, code, body)
		}
	}
	start(b)
	shop, unknown := lookup("shop", 1), named(signer().Error(704, 1))
	if code, _ := curl(t, url+shop.name); code != "503" {
		t.Errorf("a node that has heard from nobody answers with %s", code)
	}
	b.awaitProblem("a miss gets status 503")
	start(primary)

	records := []record{certificate(), named(signer().Topology(1)), shop, unknown}
	primary.put(records...)
	b.awaitServing(records...)
	b.awaitLog("caught up")
	check(t, os.WriteFile(b.Path("www", shop.name), []byte("edited by hand"), 0o644))
	fetch(shop, url+shop.name)
	fetch(certificate(), "--http1.0", url+certificate().name)
	fetch(unknown, url+"test.lookup.nowhere.fnsl")
	fetch(shop, "--user-agent", "Frogans Player/1.0", "--data", "address=test*shop", url+"solve")

	b.reload()
	primary.run("withdraw", shop.name)
	primary.flush(b)
	fetch(unknown, url+shop.name)
}

func TestAdminShowsALinkGoingDown(t *testing.T) {
	t.Parallel()
	primary, b := pair(t)
	url := primary.listenFor("admin")
	start(b, primary)
	primary.put(certificate())
	b.awaitServing(certificate())
	primary.awaitInStep()

	if code, body := curl(t, url+"/healthz"); code != "200" {
		t.Errorf("/healthz: %s %s", code, body)
	}
	_, page := curl(t, url+"/")
	wantLine(t, page, certificate().name)
	wantLine(t, page, b.Address)
	metric := func(line string) {
		t.Helper()
		testenv.Eventually(t, "/metrics has "+line, func() bool {
			_, metrics := curl(t, url+"/metrics")
			return strings.Contains(metrics, "\n"+line+"\n")
		})
	}
	metric("fnsrelay_in_step 1")
	b.stop()
	metric("fnsrelay_in_step 0")
}
