package main

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// runPage is runShell for the commands of a page of the manual.
func runPage(t *testing.T, name string, programs ...string) (dir string) {
	testenv.Program(t, "curl")
	var script string
	page := string(nodetest.Must(os.ReadFile("../../docs/" + name)))
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1) {
		script += block[1]
	}
	return runShell(t, script, programs...)
}

// runShell runs a script, changing only the ports and giving node B time to listen
// and "status" time to succeed, in a directory that it returns. It puts programs on
// its PATH.
func runShell(t *testing.T, script string, programs ...string) (dir string) {
	t.Parallel()
	for _, port := range []string{"24554", "8080", "8081"} {
		script = strings.ReplaceAll(script, "127.0.0.1:"+port, nodetest.Must(loopback.FreeAddress()))
	}
	script = regexp.MustCompile(`(?m)^fnsrelay .* status$`).ReplaceAllString(script, "until $0; do sleep 0.1; done")
	// A daemon's links may connect before its HTTP port is open.
	script = strings.Replace(script, "until grep -q connected", "until grep -q msg=ready b.log && grep -q connected", 1)
	for _, program := range programs {
		script = "PATH=$PATH:" + filepath.Dir(program) + "\n" + script
	}

	dir = t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "docs/drafts"), os.DirFS("../../docs/drafts")); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, testenv.Program(t, "bash"), "-exc", script)
	shell.Dir, shell.WaitDelay = dir, 10*time.Second
	// Its own process group, so that a failure leaves no daemon behind.
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if output, err := shell.CombinedOutput(); err != nil {
		if shell.Process != nil {
			_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
		}
		t.Fatalf("%v\n%s", err, output)
	}
	return dir
}

func TestGettingStarted(t *testing.T) {
	dir := runPage(t, "tutorials/records.md")
	for name, want := range map[string]bool{"fetched.fnsl": true, "b/www/demo.lookup.news.fnsl": true, "b/www/demo.lookup.shop.fnsl": false} {
		if _, err := os.Stat(filepath.Join(dir, "try", name)); (err == nil) != want {
			t.Errorf("%s: exists is %v", name, !want)
		}
	}
}
