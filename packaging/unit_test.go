package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

const unitFile = "fnsrelay.service"

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, output)
	}
	return string(output)
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestUnitsVerify(t *testing.T) {
	analyze := testenv.Program(t, "systemd-analyze")
	// The program must exist, and the package need not be installed.
	standIn := testenv.Program(t, "true")
	dir, args := t.TempDir(), []string{"verify", "--man=no"}
	for _, unit := range []string{unitFile, "fnsrelay-watch@.service", "examples/fnsrelay-renew.service", "examples/fnsrelay-renew.timer"} {
		path := filepath.Join(dir, filepath.Base(unit))
		if err := os.WriteFile(path, []byte(strings.ReplaceAll(read(t, unit), "/usr/bin/fnsrelay", standIn)), 0o644); err != nil {
			t.Fatal(err)
		}
		args = append(args, path)
	}
	// An unknown setting is only a warning, so the exit status is not enough.
	if output := run(t, analyze, args...); strings.Contains(output, "fnsrelay") {
		t.Error(output)
	}
}

func TestUnitIsSandboxed(t *testing.T) {
	// The threshold is in tenths: an exposure over 2.0 fails.
	run(t, testenv.Program(t, "systemd-analyze"), "security", "--offline=true", "--threshold=20", "./"+unitFile)
}

func TestUnitAgreesWithInit(t *testing.T) {
	unit := read(t, unitFile)
	for _, line := range []string{
		"ExecStart=/usr/bin/fnsrelay --config " + config.ServiceConfig + " run",
		"ExecReload=/usr/bin/fnsrelay --config " + config.ServiceConfig + " reload",
		"User=" + config.ServiceUser,
		"StateDirectory=" + strings.TrimPrefix(config.ServiceStateDir, "/var/lib/"),
		"ReadWritePaths=-" + config.ServiceDataDir,
	} {
		if !strings.Contains(unit, "\n"+line+"\n") {
			t.Errorf("the unit lacks %s", line)
		}
	}
}
