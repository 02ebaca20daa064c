package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func TestSetsAsDocumented(t *testing.T) {
	dir := runPage(t, "tutorials/site.md", testenv.Program(t, "nginx"))
	for _, mirror := range []string{"b", "c"} {
		if page, err := os.ReadFile(filepath.Join(dir, "try", mirror, "www/shop/index.html")); !strings.Contains(string(page), "Spring") {
			t.Errorf("after the rollback %s has %q: %v", mirror, page, err)
		}
	}
}

func TestFrogansSiteAsDocumented(t *testing.T) {
	script := nodetest.Must(os.ReadFile("testdata/frogans-site.sh"))
	dir := runShell(t, string(script), testenv.Program(t, "nginx"))
	if slide, err := os.ReadFile(filepath.Join(dir, "try/player/home.fsdl")); !strings.Contains(string(slide), "<FROGANS") {
		t.Errorf("the Player got %q: %v", slide, err)
	}
}
