package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

func TestChangingTheKeyOfASetAsDocumented(t *testing.T) {
	dir := runShell(t, string(nodetest.Must(os.ReadFile("testdata/set-keys.sh"))))
	if page, err := os.ReadFile(filepath.Join(dir, "try/b/www/shop/index.html")); !strings.Contains(string(page), "Spring") {
		t.Errorf("after the theft B has %q: %v", page, err)
	}
}
