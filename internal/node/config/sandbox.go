package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// ServiceDropInDir is where systemd looks for additions to the packaged unit.
const ServiceDropInDir = "/etc/systemd/system/fnsrelay.service.d"

// serviceHidden is what packaging/fnsrelay.service hides from the daemon.
var serviceHidden = []string{"/home", "/root", "/run/user", "/tmp", "/var/tmp"}

var (
	readWritePaths = regexp.MustCompile(`(?m)^\s*ReadWritePaths\s*=(.*)$`)
	unitWord       = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S+`)
)

// ServiceMayWrite reports whether the packaged unit, with the additions in dropInDir,
// lets the daemon write in a directory.
func ServiceMayWrite(dropInDir, dir string) bool {
	writable := []string{ServiceStateDir, ServiceDataDir}
	files, _ := filepath.Glob(filepath.Join(dropInDir, "*.conf"))
	for _, file := range files {
		text, _ := os.ReadFile(file)
		for _, setting := range readWritePaths.FindAllStringSubmatch(string(text), -1) {
			for _, word := range unitWord.FindAllString(setting[1], -1) {
				writable = append(writable, parseUnitPath(word))
			}
		}
	}
	return withinAny(dir, writable)
}

// parseUnitPath takes the quotes, prefixes and escapes off a path in a unit file.
func parseUnitPath(word string) string {
	if unquoted, err := strconv.Unquote(word); err == nil {
		word = unquoted
	}
	return strings.ReplaceAll(strings.TrimLeft(word, "-+"), "%%", "%")
}
