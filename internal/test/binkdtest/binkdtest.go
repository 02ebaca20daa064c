// Package binkdtest runs the real binkd for a test, on loopback and with a
// config of its own.
package binkdtest

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Config describes one binkd, in the domain "fidonet". Only Address is required.
type Config struct {
	Address  pkt.Address
	AKAs     []pkt.Address
	Host     string // where it listens; by default a free loopback port
	Inbound  string // by default a new directory
	Outbound string // likewise; it holds the mail for the zone of Address
	Peers    []Peer
}

// A Peer is a node that binkd knows. It must log in with CRAM-MD5.
type Peer struct {
	Address  pkt.Address
	Host     string // empty: binkd never calls it
	Password string
	NR       bool // binkd asks it for NR mode
}

// A Binkd is a running binkd. It looks for mail to call for once a second.
type Binkd struct {
	Config // with the defaults filled in

	logPath string
	stop    func()
}

// Start returns once binkd is listening, and stops it when the test ends. If
// the test fails, it shows binkd's log.
func Start(t testing.TB, config Config) *Binkd {
	t.Helper()
	program := testenv.Program(t, "binkd")
	dir := t.TempDir()
	b := &Binkd{Config: config, logPath: filepath.Join(dir, "binkd.log")}
	b.Inbound = cmp.Or(b.Inbound, filepath.Join(dir, "in"))
	b.Outbound = cmp.Or(b.Outbound, filepath.Join(dir, "out"))
	if b.Host == "" {
		var err error
		b.Host, err = loopback.FreeAddress()
		check(t, err)
	}
	for _, path := range []string{b.Inbound, b.Outbound, filepath.Join(dir, "partial"), filepath.Join(dir, "insecure")} {
		check(t, os.MkdirAll(path, 0o770))
	}
	configPath := filepath.Join(dir, "binkd.cfg")
	check(t, os.WriteFile(configPath, []byte(b.configText(dir)), 0o600))

	var output strings.Builder
	cmd := exec.Command(program, configPath)
	cmd.Stdout = &output
	cmd.Stderr = &output
	// binkd forks for each session, so it is stopped as a group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait()
	}()
	b.stop = sync.OnceFunc(func() {
		// SIGTERM lets it lower its .bsy flags.
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
		select {
		case <-exited:
		case <-time.After(2 * time.Second):
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			<-exited
		}
	})
	t.Cleanup(func() {
		b.Stop()
		if t.Failed() {
			t.Logf("log of binkd %s:\n%s", b.Address, b.Log())
		}
	})
	testenv.Eventually(t, "binkd listens", func() bool {
		select {
		case <-exited:
			t.Fatalf("binkd exited: %s", &output)
		default:
		}
		return strings.Contains(b.Log(), "servmgr listen on")
	})
	return b
}

func (b *Binkd) configText(dir string) string {
	lines := []string{
		fmt.Sprintf("log %q", b.logPath),
		"loglevel 6",
		"conlog 1",
		fmt.Sprintf("domain fidonet %q %d", b.Outbound, b.Address.Zone),
		fmt.Sprintf("address %s@fidonet", b.Address),
		"sysname test", "sysop test", "location loopback", "nodeinfo TCP,BINKP",
		"listen " + b.Host,
		fmt.Sprintf("inbound %q", b.Inbound),
		fmt.Sprintf("inbound-nonsecure %q", filepath.Join(dir, "insecure")),
		fmt.Sprintf("temp-inbound %q", filepath.Join(dir, "partial")),
		"rescan-delay 1", "call-delay 1", "send-if-pwd",
	}
	for _, aka := range b.AKAs {
		lines = append(lines, fmt.Sprintf("address %s@fidonet", aka))
	}
	for _, peer := range b.Peers {
		flags := "-md"
		if peer.NR {
			flags += " -nr"
		}
		lines = append(lines, fmt.Sprintf("node %s@fidonet %s %s %q", peer.Address, flags, cmp.Or(peer.Host, "-"), peer.Password))
	}
	return strings.Join(lines, "\n") + "\n"
}

// Stop ends binkd and its sessions. To restart it, give Start its Config.
func (b *Binkd) Stop() { b.stop() }

// Log returns what binkd has logged so far.
func (b *Binkd) Log() string {
	text, _ := os.ReadFile(b.logPath)
	return string(text)
}

// Sessions counts those that binkd has logged as ended, by its verdict.
func (b *Binkd) Sessions() (succeeded, failed int) {
	for line := range strings.Lines(b.Log()) {
		switch {
		case !strings.Contains(line, "] done ("):
		case strings.Contains(line, ", OK, "):
			succeeded++
		default:
			failed++
		}
	}
	return succeeded, failed
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
