// Package e2e tests the built program: real processes on loopback, with binkd,
// CrashMail and curl as their neighbours where those are installed.
//
// No test measures time. Each waits for a condition, and shows that something
// did not happen by a later event that did.
package e2e

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
)

const moduleRoot = "../../.."

var buildDir string

func TestMain(m *testing.M) {
	// The tests mostly wait, so more of them than there are cores can run. A
	// flag on the command line still wins.
	err := flag.Set("test.parallel", "8")
	if err == nil {
		// Or each command would linger for a second under the race detector.
		err = os.Setenv("GORACE", "atexit_sleep_ms=0")
	}
	if err == nil {
		buildDir, err = os.MkdirTemp("", "fnsrelay-e2e-")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	// "go test" keeps a result until a file that the test looked at changes, and
	// does not see what a compiler that the test runs looks at.
	for _, dir := range []string{"cmd", "internal"} {
		if err := filepath.WalkDir(filepath.Join(moduleRoot, dir), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	path := filepath.Join(buildDir, "fnsrelay")
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", race), "-o", path, moduleRoot+"/cmd/fnsrelay")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building fnsrelay: %w\n%s", err, output)
	}
	return path, nil
})

// program returns the path of fnsrelay, built as the tests were.
func program(t *testing.T) string {
	t.Helper()
	path, err := build()
	check(t, err)
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is for what fails only if the test itself is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
