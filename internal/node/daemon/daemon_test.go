package daemon_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/node/daemon"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeConfig(t *testing.T, path, tables string) {
	t.Helper()
	const heading = "address = '1:100/1'\nroot_keys = ['root.pub.pem']\nlog_level = 'error'\n"
	check(t, os.WriteFile(path, []byte(heading+tables), 0o600))
}

func newConfig(t *testing.T, tables string) *config.Config {
	t.Helper()
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "root.pub.pem"), nodetest.Demo().Root.Public().PEM(), 0o600))
	path := filepath.Join(dir, "fnsrelay.toml")
	writeConfig(t, path, tables)
	cfg, err := config.Load(path)
	check(t, err)
	return cfg
}

// start runs a daemon until the test ends, and connects to it.
func start(t *testing.T, cfg *config.Config) *control.Client {
	t.Helper()
	done := make(chan error, 1)
	go func() { done <- daemon.Run(t.Context(), cfg, nil) }()
	t.Cleanup(func() {
		check(t, <-done)
		if _, err := os.Stat(cfg.InState("control.sock")); !errors.Is(err, os.ErrNotExist) {
			t.Errorf("the daemon left its socket behind: %v", err)
		}
	})
	testenv.Eventually(t, "the daemon listens", func() bool { return control.DaemonRuns(cfg) })
	client, err := control.OpenRunning(t.Context(), cfg.Path)
	check(t, err)
	return client
}

func listenTable(table string, listener net.Listener) string {
	return fmt.Sprintf("[%s]\nlisten = %q\n", table, listener.Addr())
}

func TestNothingStartsIfAPortIsTaken(t *testing.T) {
	for _, table := range []string{"http", "admin", "binkp"} {
		t.Run(table, func(t *testing.T) {
			taken := testenv.Listen(t)
			peer := testenv.Listen(t)
			link := nodetest.Link("1:100/2", fmt.Sprintf("host = %q\npassword = 'a long password'", peer.Addr()))
			cfg := newConfig(t, listenTable(table, taken)+link)

			err := daemon.Run(t.Context(), cfg, nil)
			if err == nil || !strings.Contains(err.Error(), "change listen in ["+table+"]") {
				t.Fatalf("got %v, want an error that names [%s]", err, table)
			}
			if _, err := os.Stat(cfg.Spool.Inbound); !errors.Is(err, os.ErrNotExist) {
				t.Errorf("the daemon got as far as making its inbound: %v", err)
			}
			// The listener accepts in order, so a call from the daemon would precede ours.
			ours, err := net.DialTimeout("tcp", peer.Addr().String(), testenv.Patience)
			check(t, err)
			defer ours.Close()
			first, err := peer.Accept()
			check(t, err)
			defer first.Close()
			if first.RemoteAddr().String() != ours.LocalAddr().String() {
				t.Error("the daemon called its link")
			}
		})
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	cfg := newConfig(t, "")
	client := start(t, cfg)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	if err := daemon.Run(ctx, cfg, nil); err == nil || !strings.Contains(err.Error(), "already running") {
		t.Errorf("got %v, want it to say that a daemon is already running", err)
	}
	_, err := client.Status()
	check(t, err)
}

func TestReload(t *testing.T) {
	cfg := newConfig(t, "")
	client := start(t, cfg)
	link := nodetest.Link("1:100/2", "")
	steps := []struct{ name, tables, wantRefusal string }{
		{"a new link", link, ""},
		{"an unknown key", "nonsense = 1\n", "nonsense"},
		{"a new HTTP port", listenTable("http", testenv.Listen(t)), "needs a restart"},
		{"a binkp port that is taken", listenTable("binkp", testenv.Listen(t)), "change listen in [binkp]"},
		{"the good config again", link, ""},
	}
	for _, step := range steps {
		writeConfig(t, cfg.Path, step.tables)
		refusal, err := client.Reload()
		check(t, err)
		refused := refusal != nil
		if refused != (step.wantRefusal != "") || !strings.Contains(fmt.Sprint(refusal), step.wantRefusal) {
			t.Errorf("%s: got the refusal %v, want %q", step.name, refusal, step.wantRefusal)
		}
		report, err := client.Status()
		check(t, err)
		if len(report.Links) != 1 {
			t.Errorf("%s: the node has %d links, want the one of the last good config", step.name, len(report.Links))
		}
		if warned := strings.Contains(fmt.Sprint(report.Warnings), "the last reload failed"); warned != refused {
			t.Errorf("%s: the warnings are %q", step.name, report.Warnings)
		}
	}
}
