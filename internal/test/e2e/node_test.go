package e2e

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

// site is a cluster whose failures fail the test. When that ends, every daemon
// must exit with 0 on SIGTERM.
type site struct {
	*cluster.Cluster
	t *testing.T
}

func newSite(t *testing.T) *site {
	t.Helper()
	c, err := cluster.New(t.TempDir(), program(t), signer())
	check(t, err)
	return &site{c, t}
}

type node struct {
	*cluster.Node
	t *testing.T

	interrupted []string // the daemon's notes of what it was tossing when last killed
}

func (s *site) add(name, address string) *node {
	s.t.Helper()
	added, err := s.Add(name, address)
	check(s.t, err)
	n := &node{Node: added, t: s.t}
	s.t.Cleanup(func() {
		if err := n.Stop(); err != nil {
			s.t.Errorf("%s on SIGTERM: %v", name, err)
		}
		log := n.log()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic: ") {
			s.t.Errorf("%s had a race or a panic", name)
		}
		if s.t.Failed() {
			s.t.Logf("log of %s, %s:\n%s", name, address, log[max(0, len(log)-16<<10):])
		}
	})
	return n
}

// addPrimary adds 1:100/1, with a source.
func (s *site) addPrimary() *node {
	s.t.Helper()
	n := s.add("primary", "1:100/1")
	check(s.t, n.AddSource())
	return n
}

// pair returns a primary and a node that it calls, not yet started.
func pair(t *testing.T) (primary, b *node) {
	t.Helper()
	s := newSite(t)
	primary, b = s.addPrimary(), s.add("b", "1:100/2")
	primary.Calls(b.Node, "", "")
	return primary, b
}

const defaultRoute = `routes = ["*"]`

// chain returns a primary and a B that both call a hub, not yet started.
func chain(t *testing.T) (primary, hub, b *node) {
	t.Helper()
	s := newSite(t)
	primary, hub, b = s.addPrimary(), s.add("hub", "1:100/2"), s.add("b", "1:100/3")
	primary.Calls(hub.Node, defaultRoute, "")
	b.Calls(hub.Node, defaultRoute, "")
	return primary, hub, b
}

func start(nodes ...*node) {
	for _, n := range nodes {
		n.t.Helper()
		check(n.t, n.Start(n.t.Context()))
	}
}

func (n *node) stop() {
	n.t.Helper()
	check(n.t, n.Stop())
}

// kill spares a daemon until it is past the files that the last kill interrupted,
// since it would rightly set aside a file that it has twice died on.
func (n *node) kill() {
	n.t.Helper()
	tossing := func() []string { return must(filepath.Glob(n.Path("state/tossing-*"))) }
	testenv.Eventually(n.t, n.Name+" has tossed what it last died on", func() bool {
		return !slices.ContainsFunc(tossing(), func(note string) bool { return slices.Contains(n.interrupted, note) })
	})
	if err := n.Signal(syscall.SIGKILL); err == nil || err.Error() != "signal: killed" {
		n.t.Fatalf("%s had ended before it was killed: %v", n.Name, err)
	}
	n.interrupted = tossing()
}

// reload writes the config, and returns once the daemon has taken it.
func (n *node) reload() {
	n.t.Helper()
	const done = "msg=reloaded"
	before := strings.Count(n.log(), done)
	check(n.t, n.WriteConfig())
	check(n.t, n.Process().Signal(syscall.SIGHUP))
	testenv.Eventually(n.t, n.Name+" has reloaded", func() bool { return strings.Count(n.log(), done) > before })
}

func (n *node) log() string {
	text, _ := os.ReadFile(n.Path("log"))
	return string(text)
}

// put renames records into the source.
func (n *node) put(records ...record) {
	n.t.Helper()
	renameInto(n.t, n.Path("publish"), records...)
}

// run runs a command that must succeed, and returns all that it printed.
func (n *node) run(args ...string) string {
	n.t.Helper()
	return n.exits(0, args...)
}

func (n *node) exits(code int, args ...string) string {
	n.t.Helper()
	return launch(n.t, n.Command(args...))(code)
}

// launch starts a command. Its result waits for it to exit with code, and
// returns all that it printed.
func launch(t *testing.T, cmd *exec.Cmd) (wait func(code int) string) {
	t.Helper()
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill() })
	return func(code int) string {
		t.Helper()
		defer time.AfterFunc(testenv.Patience, func() { _ = cmd.Process.Kill() }).Stop()
		err := cmd.Wait()
		if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited || cmd.ProcessState.ExitCode() != code {
			t.Fatalf("%s: got %v, want exit status %d\n%s", cmd, cmd.ProcessState, code, &output)
		}
		return output.String()
	}
}

// status asks the daemon as the command does. Polling with a process each time
// would take more of the machine than the nodes do.
func (n *node) status() status.Report {
	n.t.Helper()
	cfg := &config.Config{StateDir: n.Path("state")}
	if !control.DaemonRuns(cfg) {
		n.t.Fatalf("%s is not running", n.Name)
	}
	// An older release speaks another control protocol, so its own command must ask.
	if n.Program != "" {
		report, err := n.Status()
		check(n.t, err)
		return report
	}
	client, err := control.Open(n.t.Context(), cfg, func() {})
	check(n.t, err)
	defer client.Close()
	report, err := client.Status()
	check(n.t, err)
	return report
}
