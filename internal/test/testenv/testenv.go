// Package testenv gives tests what lies outside the repository: other
// programs, public test data, and loopback ports.
package testenv

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Missing skips a test that lacks something, except in CI, where everything
// must be there and the test fails.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("FNSRELAY_NO_SKIP") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Program returns the path of an installed program.
func Program(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed", name)
	return ""
}

// PublicData returns the path of a file or folder of third-party test data.
func PublicData(t testing.TB, name string) string {
	t.Helper()
	root := os.Getenv("FNSRELAY_PUBLIC_TESTDATA")
	if root == "" {
		Missing(t, "FNSRELAY_PUBLIC_TESTDATA does not name the folder that holds %s", name)
	}
	return filepath.Join(root, name)
}

// Listen opens a loopback port for the length of the test.
func Listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// Patience is how long a test waits for what should happen at once.
const Patience = 2 * time.Minute

// Eventually waits until done reports true, and fails the test with what it
// was waiting for if that outlasts Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		<-time.After(pause)
	}
}
