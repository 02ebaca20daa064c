package serve

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// TestNginxAsDocumented runs the server block of the manual.
func TestNginxAsDocumented(t *testing.T) {
	nginx := testenv.Program(t, "nginx")
	manual, err := os.ReadFile("../../../docs/how-to/serving.md")
	if err != nil {
		t.Fatal(err)
	}
	block := regexp.MustCompile("(?s)```nginx\n(.*?listen 80;.*?)```").FindSubmatch(manual)
	if block == nil {
		t.Fatal("the manual has no nginx block that listens on port 80")
	}
	address, err := loopback.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}

	dir, demo := t.TempDir(), network(t, "demo")
	config := "daemon off; master_process off; pid nginx.pid; events {} http { access_log off;\n"
	for _, module := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		config += module + "_temp_path tmp;\n"
	}
	config += strings.NewReplacer("listen 80;", "listen "+address+";", "/srv/fns", dir).Replace(string(block[1])) + "}"
	for name, content := range map[string][]byte{
		"nginx.conf":             []byte(config),
		"demo.certificate.fnc":   demo.Certificate(1),
		"demo.error.704.fnsl":    demo.Error(704, 1),
		"demo.lookup.shop.fnsl":  demo.Lookup("shop", 1),
		".demo.lookup.news.fnsl": []byte("half written"),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	process := exec.CommandContext(t.Context(), nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	process.Stderr = t.Output()
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = process.Wait() })
	testenv.Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})

	s := testServer{T: t, address: address}
	s.expect(get("/demo.certificate.fnc"), 200, demo.Certificate(1))
	s.expect(get("/any/dir/demo.lookup.shop.fnsl"), 200, demo.Lookup("shop", 1))
	s.expect(get("/fns/demo.lookup.gone.fnsl"), 200, demo.Error(704, 1))
	for _, path := range []string{"/", "/tmp", "/nginx.conf", "/.demo.lookup.news.fnsl", "/other.lookup.shop.fnsl", "/demo.topology.fnsl"} {
		s.expect(get(path), 404, nil)
	}
}
