package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// TestReleasingOverSSH runs testdata/ssh.txtar against OpenSSH, with keys, configs and
// a port of the test's own.
func TestReleasingOverSSH(t *testing.T) {
	testenv.Program(t, "ssh")
	server := &sshServer{program: testenv.Program(t, "/usr/sbin/sshd")}
	listener := testenv.Listen(t)
	account, err := user.Current()
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Files:               []string{"testdata/ssh.txtar"},
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			address, err := loopback.FreeAddress()
			env.Setenv("ADDR", address)
			env.Setenv("LOGIN", account.Username)
			env.Setenv("SSH_PORT", strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
			go server.serve(listener, env.WorkDir)
			return err
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "sent": server.checkSent},
	})
}

// sshServer starts an sshd for each connection, as inetd does, and counts what it is sent.
type sshServer struct {
	program  string
	received atomic.Int64
}

func (s *sshServer) serve(listener net.Listener, dir string) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		sshd := s.command(dir)
		sshd.Stdin = io.TeeReader(conn, s)
		sshd.Stdout = conn
		go func() {
			defer conn.Close()
			if err := sshd.Start(); err != nil {
				fmt.Fprintln(os.Stderr, "starting sshd:", err)
				return
			}
			_ = sshd.Wait() // It reports every hang-up as a failure.
		}()
	}
}

func (s *sshServer) command(dir string) *exec.Cmd {
	args := []string{"-i", "-f", filepath.Join(dir, "sshd_config"), "-E", filepath.Join(dir, "sshd.log")}
	if _, err := os.Stat("/run/sshd"); err == nil || os.Geteuid() != 0 {
		return exec.Command(s.program, args...)
	}
	// As root, sshd needs that directory. It gets one that no other process sees.
	const script = `mount -t tmpfs tmpfs /run && mkdir /run/sshd && exec "$0" "$@"`
	return exec.Command("unshare", append([]string{"--mount", "sh", "-c", script, s.program}, args...)...)
}

func (s *sshServer) Write(p []byte) (int, error) {
	s.received.Add(int64(len(p)))
	return len(p), nil
}

// checkSent checks how many bytes have come since it was last called: sent MIN MAX
func (s *sshServer) checkSent(ts *testscript.TestScript, _ bool, args []string) {
	least, err := strconv.ParseInt(args[0], 10, 64)
	ts.Check(err)
	most, err := strconv.ParseInt(args[1], 10, 64)
	ts.Check(err)
	if got := s.received.Swap(0); got < least || got > most {
		ts.Fatalf("%d bytes were sent, want %d to %d", got, least, most)
	}
}
