package packaging_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestManPages(t *testing.T) {
	testenv.Slow(t, "it builds the program")
	dir := t.TempDir()
	run(t, "go", "run", "-tags", "man", "../cmd/fnsrelay", "man", dir, "../docs/reference/configuration.md")
	for page, want := range map[string]string{
		"fnsrelay.1":              "fnsrelay-init(1)",
		"fnsrelay.toml.5":         "state_dir",
		"fnsrelay-init.1":         "the [[link]] block",
		"fnsrelay-config-check.1": "fnsrelay --config hub.toml config check --json",
	} {
		if text := read(t, filepath.Join(dir, page)); !strings.Contains(text, want) {
			t.Errorf("%s lacks %q:\n%s", page, want, text)
		}
	}
	if imports := run(t, "go", "list", "-deps", "../cmd/fnsrelay"); strings.Contains(imports, "cobra/doc") {
		t.Error("the shipped program holds the generator")
	}
}
