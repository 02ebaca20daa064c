package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestChangingTheKeyOfASetAsDocumented(t *testing.T) {
	dir := runPage(t, "how-to/set-keys.md")
	if page, err := os.ReadFile(filepath.Join(dir, "try/b/www/shop/index.html")); !strings.Contains(string(page), "Spring") {
		t.Errorf("after the theft B has %q: %v", page, err)
	}
}
