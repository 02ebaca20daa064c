package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

func TestCommandsReachTheDaemonPastAFaultyConfig(t *testing.T) {
	t.Parallel()
	n := newSite(t).addPrimary()
	n.put(certificate())
	start(n)
	n.awaitStatus("in step, with all written", func(r status.Report) bool { return r.InStep && !r.Settling })
	for _, n.Settings = range []string{"bogus = 1", `not "TOML`} {
		check(t, n.WriteConfig())
		output := n.run("status")
		wantLine(t, output, "in step")
		wantLine(t, output, "runs on an earlier config", "fnsrelay.toml:")
		wantLine(t, n.run("status", "--json"), `"the daemon runs on an earlier config`)
		n.run("verify")
	}

	// Its guess at a state directory is the daemon's, but it is another node's config.
	stranger := n.Path("stranger.toml")
	check(t, os.WriteFile(stranger, []byte("bogus = 1"), 0o600))
	wantLine(t, n.exits(2, "status", "--config", stranger), "stranger.toml:")

	n.stop()
	wantLine(t, n.exits(2, "status"), "fnsrelay.toml:")
}

func TestCommandGivesUpOnAFrozenDaemon(t *testing.T) {
	t.Parallel()
	n := newSite(t).addPrimary()
	start(n)
	check(t, n.Process().Signal(syscall.SIGSTOP))
	defer func() { check(t, n.Process().Signal(syscall.SIGCONT)) }()
	wantLine(t, n.exits(1, "status"), "has not answered")
}

func TestReloadCommandGivesTheOutcome(t *testing.T) {
	t.Parallel()
	n := newSite(t).addPrimary()
	check(t, n.WriteConfig())
	wantLine(t, n.exits(1, "reload"), "no daemon is running")
	start(n)
	good := *n.Node
	for reason, spoil := range map[string]func(){
		"unknown key":            func() { n.Settings = `log_levl = "info"` },
		"needs a restart":        func() { n.Tables += "[admin]\nlisten = \"127.0.0.1:0\"\n" },
		"address already in use": func() { n.Listen = testenv.Listen(t).Addr().String() },
	} {
		spoil()
		check(t, n.WriteConfig())
		wantLine(t, n.exits(2, "reload"), reason)
		*n.Node = good
	}
	check(t, n.WriteConfig())
	wantLine(t, n.run("reload"), "reloaded")
	if warnings := strings.Join(n.status().Warnings, "\n"); strings.Contains(warnings, "reload") {
		t.Errorf("after a good reload: %s", warnings)
	}
}

func TestConfigCheckReadsAsTheDaemonsUser(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can read what the daemon's user cannot")
	}
	const owner = 65534
	n := newSite(t).add("b", "1:100/2")
	site := filepath.Dir(n.Path())
	check(t, os.MkdirAll(n.Path("state"), 0o750))
	check(t, os.Chmod(filepath.Dir(site), 0o755))
	check(t, n.WriteConfig())
	check(t, filepath.WalkDir(site, func(path string, _ os.DirEntry, _ error) error { return os.Chown(path, owner, owner) }))
	n.run("config", "check")

	for _, file := range []string{n.Path(n.RootKeys[0]), n.Path("fnsrelay.toml")} {
		check(t, os.Chown(file, 0, 0))
		check(t, os.Chmod(file, 0o600))
		wantLine(t, n.exits(2, "config", "check"), "the daemon's user", "may not read "+file)
	}
}

func TestVerifyNamesEveryFileOnRequest(t *testing.T) {
	t.Parallel()
	n := newSite(t).addPrimary()
	check(t, n.WriteConfig())
	n.run("publish", folderOf(t, certificate()))
	for i := range 1003 {
		check(t, os.WriteFile(n.Path("www", fmt.Sprint("stray", i)), nil, 0o644))
	}
	wantLine(t, n.exits(1, "verify"), "and 3 more, which --all names")
	if named := strings.Count(n.exits(1, "verify", "--all"), " stray"); named != 1003 {
		t.Errorf("%d files are named", named)
	}
}
