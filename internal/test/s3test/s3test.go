// Package s3test runs an S3 server on loopback: the real versitygw, or a fake. It
// is behind a proxy that records the requests and can fail them.
package s3test

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
)

// The server's only access key.
const (
	KeyID  = "relay"
	Secret = "a-secret-for-loopback"
)

// The bucket that the server has, and the folder in it that tests use.
const bucket, prefix = "records", "fns/"

// URL is the folder that a Server's methods speak of.
const URL = "s3://" + bucket + "/" + prefix

// Server is an S3 service.
type Server struct {
	Endpoint string
	Folder   string // where the folder's objects lie, as files

	mu       sync.Mutex
	requests []string
	fault    Fault
}

// A Fault sees each request, such as "PUT name" or "LIST", and reports whether
// it has answered in the server's place.
type Fault func(request string, w http.ResponseWriter, r *http.Request) (answered bool)

// Start runs a server for the length of the test, with more flags for its backend.
func Start(t testing.TB, flags ...string) *Server {
	t.Helper()
	program, root := testenv.Program(t, "versitygw"), t.TempDir()
	if err := os.Mkdir(filepath.Join(root, bucket), 0o755); err != nil {
		t.Fatal(err)
	}
	address, err := loopback.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(program, append(append([]string{"--quiet", "--port", address, "posix"}, flags...), root)...)
	cmd.Env = []string{"ROOT_ACCESS_KEY=" + KeyID, "ROOT_SECRET_KEY=" + Secret}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	testenv.Eventually(t, "versitygw listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})

	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	return startProxy(t, filepath.Join(root, bucket, prefix), proxy)
}

// startProxy puts the recording proxy in front of a service whose objects lie in folder.
func startProxy(t testing.TB, folder string, service http.Handler) *Server {
	s := &Server{Folder: folder}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request := describe(r)
		if fault := s.record(request); fault == nil || !fault(request, w, r) {
			service.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(front.Close)
	s.Endpoint = front.URL
	return s
}

// Env returns the variables that give a process the key, and none of the machine's own settings.
func Env() []string {
	return []string{"AWS_ACCESS_KEY_ID=" + KeyID, "AWS_SECRET_ACCESS_KEY=" + Secret, "AWS_SESSION_TOKEN=",
		"AWS_REGION=", "AWS_DEFAULT_REGION=", "AWS_PROFILE=", "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull}
}

// Setenv gives the test's own process Env.
func Setenv(t testing.TB) {
	for _, setting := range Env() {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
}

// Table returns the TOML for a mirror in the folder.
func (s *Server) Table() string {
	return fmt.Sprintf("\n[[mirror]]\nurl = %q\nendpoint = %q\n", URL, s.Endpoint)
}

// Object returns the content of an object, or nil.
func (s *Server) Object(name string) []byte {
	content, _ := os.ReadFile(filepath.Join(s.Folder, name))
	return content
}

func describe(r *http.Request) string {
	if name, isObject := strings.CutPrefix(r.URL.Path, "/"+bucket+"/"+prefix); isObject {
		return r.Method + " " + name
	} else if r.URL.Query().Has("list-type") {
		return "LIST"
	}
	return "OTHER"
}

func (s *Server) record(request string) Fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, request)
	return s.fault
}

// Requests returns those since the last call.
func (s *Server) Requests() (requests []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	requests, s.requests = s.requests, nil
	return requests
}

// Fail puts a fault in place of the last. It may be nil.
func (s *Server) Fail(fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = fault
}

// Refuse answers the requests that start with which by an error of S3's.
func Refuse(which string, status int, code string) Fault {
	return func(request string, w http.ResponseWriter, _ *http.Request) bool {
		if !strings.HasPrefix(request, which) {
			return false
		}
		WriteError(w, status, code, "Not now.")
		return true
	}
}

// WriteError answers with an error in S3's form. It does not escape the message.
func WriteError(w http.ResponseWriter, status int, code, message string) {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, message)
}
