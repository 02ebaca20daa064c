package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/control"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

type process struct {
	*exec.Cmd
	done chan struct{}
	err  error
}

// Command returns a command of fnsrelay's for the node.
func (n *Node) Command(args ...string) *exec.Cmd {
	program := cmp.Or(n.Program, n.cluster.Program)
	args = append([]string{"--config", n.ConfigPath()}, args...)
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), n.Env...)
	return cmd
}

// Launch starts the daemon, with its log in the file "log", and does not wait.
func (n *Node) Launch() error {
	if err := n.WriteConfig(); err != nil {
		return err
	}
	log, err := os.OpenFile(n.Path("log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	p := &process{Cmd: n.Command("run"), done: make(chan struct{})}
	p.Stderr = log
	p.SysProcAttr = childAttributes()
	if err := p.Start(); err != nil {
		return err
	}
	go func() {
		p.err = p.Wait()
		close(p.done)
	}()
	n.process = p
	return nil
}

// Start is Launch, and returns once the daemon answers.
func (n *Node) Start(ctx context.Context) error {
	if err := n.Launch(); err != nil {
		return err
	}
	cfg := &config.Config{StateDir: n.Path("state")}
	for !control.DaemonRuns(cfg) {
		select {
		case <-n.process.done:
			log, _ := os.ReadFile(n.Path("log"))
			return fmt.Errorf("%s did not start: %w\n%s", n.Name, n.Signal(syscall.SIGKILL), log)
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Millisecond):
		}
	}
	return nil
}

// Process returns the running daemon.
func (n *Node) Process() *os.Process { return n.process.Process }

// Signal sends a signal that ends the daemon, if it runs, and returns how it ended.
func (n *Node) Signal(signal syscall.Signal) error {
	p := n.process
	n.process = nil
	if p == nil {
		return nil
	}
	_ = p.Process.Signal(signal) // it may have ended by itself, which p.err tells
	<-p.done
	return p.err
}

// Stop ends the daemon as systemd would.
func (n *Node) Stop() error { return n.Signal(syscall.SIGTERM) }

// Status runs "fnsrelay status".
func (n *Node) Status() (report status.Report, err error) {
	output, runErr := n.Command("status", "--json").Output()
	if err := json.Unmarshal(output, &report); err != nil {
		return report, errors.Join(runErr, err)
	}
	return report, nil
}
