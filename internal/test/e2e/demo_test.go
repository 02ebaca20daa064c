package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// demo returns the command, and the directory for its temporary files.
func demo(t *testing.T, args ...string) (cmd *exec.Cmd, temp string) {
	cmd, temp = exec.Command(program(t), append([]string{"demo"}, args...)...), t.TempDir()
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "TMPDIR="+temp)
	return cmd, temp
}

func wantEmpty(t *testing.T, dir string) {
	t.Helper()
	if left := must(os.ReadDir(dir)); len(left) > 0 {
		t.Errorf("%s still holds %v", dir, left)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	cmd, temp := demo(t)
	output := launch(t, cmd)(0)
	wantLine(t, output, "the hub's status says", "1:100/3")
	wantLine(t, output, "b has caught up")
	wantLine(t, output, "identical", "byte for byte")
	wantLine(t, output, "b has switched", "Summer prices")
	_, output, _ = strings.Cut(output, "Rolling the set back")
	wantLine(t, output, "b has switched", "Spring prices")
	wantEmpty(t, temp)
}

func TestDemoKeepsRunningForItsSuggestions(t *testing.T) {
	testenv.Slow(t, "it runs the whole demo, and then each suggestion")
	t.Parallel()
	shell := testenv.Program(t, "sh")
	testenv.Program(t, "curl")
	cmd, temp := demo(t, "--keep")
	log := must(os.Create(filepath.Join(t.TempDir(), "output")))
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	output := func() string { return string(must(os.ReadFile(log.Name()))) }
	defer func() {
		// As a terminal sends Ctrl-C: to the whole group.
		check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT))
		if err := cmd.Wait(); err != nil || t.Failed() {
			t.Errorf("the demo ended with %v:\n%s", err, output())
		}
		wantEmpty(t, temp)
	}()
	testenv.Eventually(t, "the demo makes its suggestions", func() bool { return strings.Contains(output(), "verify --repair") })

	_, script, _ := strings.Cut(output(), "try:\n")
	// Status exits with 1 if it catches a link with mail in flight.
	script = regexp.MustCompile(`(?m) status$`).ReplaceAllString(script, " status || true")
	play := exec.Command(shell, "-ec", script)
	play.Env = append(os.Environ(), "no_proxy=*")
	played := launch(t, play)(0)
	for _, phrase := range []string{"The daemon has been running", " 2  1:100/3", `ADDRESS="demo*shop"`, "1 withdrawn", "confirmed 1:100/3", "; in step"} {
		wantLine(t, played, phrase)
	}
}
