package s3_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
	"github.com/fnsrelay/fnsrelay/internal/test/s3test"
)

const secret = "hush-hush"

var shortLimits = s3.Limits{
	Retry:       backoff.Policy{Min: time.Millisecond, Max: 4 * time.Millisecond},
	SlowestPace: 5 * time.Millisecond,
}

func TestParseURL(t *testing.T) {
	for text, want := range map[string]string{
		"s3://records":                        "s3://records/",
		"s3://records/a/b":                    "s3://records/a/b/",
		"s3://records/a/":                     "s3://records/a/",
		"https://records/a":                   "write it as",
		"s3://":                               "write it as",
		"s3://Frogans_Records/":               "s3://Frogans_Records/",
		"s3://../":                            "write it as",
		"s3://records/a//b":                   "the prefix has",
		"s3://records/../b":                   "the prefix has",
		"s3://id:" + secret + "@records/":     "does not belong",
		"s3://id:" + secret + "/x@records/a/": "does not belong",
	} {
		location, err := s3.ParseURL(text)
		if err == nil && location.String() != want || err != nil && (!strings.Contains(err.Error(), want) || strings.HasPrefix(want, "s3:") || strings.Contains(err.Error(), secret)) {
			t.Errorf("%s: got %v, %v", text, location, err)
		}
	}
}

func TestParseEndpointRefuses(t *testing.T) {
	for _, text := range []string{"", "s3.example.org", "ftp://s3.example.org", "https://s3.example.org/records", "https://id:" + secret + "@s3.example.org"} {
		if _, err := s3.ParseEndpoint(text); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

// mock returns a client of a handler on loopback.
func mock(t *testing.T, handler http.HandlerFunc) *s3.Client {
	return s3.New(serve(t, handler), shortLimits)
}

// serve runs a handler on loopback, and returns a bucket there.
func serve(t *testing.T, handler http.HandlerFunc) s3.Location {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	t.Setenv("AWS_REGION", "us-east-1")
	endpoint, err := s3.ParseEndpoint(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	return s3.Location{Bucket: "records", Endpoint: endpoint}
}

func TestKeyComesFromVariablesOrTheFileAndNowhereElse(t *testing.T) {
	const profiles = "[default]\naws_access_key_id = first\naws_secret_access_key = " + secret +
		"\n[other]\naws_access_key_id=second\naws_secret_access_key=" + secret + "\n"
	for name, c := range map[string]struct{ id, secret, profile, file, want string }{
		"variables":       {id: "given", secret: secret, file: profiles, want: "signed by given"},
		"file":            {file: profiles, want: "signed by first"},
		"profile":         {profile: "other", file: profiles, want: "signed by second"},
		"half a key":      {secret: secret, file: profiles, want: "set both"},
		"unknown profile": {profile: "third", file: profiles, want: "under [third]"},
		"a program":       {file: "[default]\ncredential_process = false now\n", want: "needs aws_access_key_id"},
		"broken file":     {file: "[default]\n" + secret + "\n", want: "has a line that"},
		"nothing":         {want: "no access key"},
	} {
		t.Run(name, func(t *testing.T) {
			s3test.Setenv(t)
			path := filepath.Join(t.TempDir(), "credentials")
			if c.file != "" && os.WriteFile(path, []byte(c.file), 0o600) != nil {
				t.Fatal("cannot write the file")
			}
			t.Setenv("AWS_ACCESS_KEY_ID", c.id)
			t.Setenv("AWS_SECRET_ACCESS_KEY", c.secret)
			t.Setenv("AWS_PROFILE", c.profile)
			t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path)
			client := mock(t, func(w http.ResponseWriter, r *http.Request) {
				_, id, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
				w.WriteHeader(http.StatusBadRequest)
				_, _ = fmt.Fprintf(w, "<Error><Code>Seen</Code><Message>signed by %s</Message></Error>", id)
			})
			if _, err := client.Get(t.Context(), "a", 1); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), secret) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestRedirectIsNotFollowedAndAProxysPageNotQuoted(t *testing.T) {
	s3test.Setenv(t)
	t.Setenv("AWS_SESSION_TOKEN", secret)
	var followed atomic.Bool
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { followed.Store(true) }))
	defer elsewhere.Close()
	client := mock(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", elsewhere.URL)
		w.WriteHeader(http.StatusTemporaryRedirect)
		_, _ = fmt.Fprint(w, r.Header)
	})
	if _, err := client.List(t.Context(), ""); followed.Load() || fmt.Sprint(err) != "the endpoint answers 307 Temporary Redirect" {
		t.Errorf("got %v; followed: %v", err, followed.Load())
	}
}

func TestListingOutOfOrderIsRefused(t *testing.T) {
	s3test.Setenv(t)
	client := mock(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, "<ListBucketResult><Contents><Key>b</Key></Contents><Contents><Key>a</Key></Contents></ListBucketResult>")
	})
	if _, err := client.List(t.Context(), ""); err == nil || !strings.Contains(err.Error(), "order") {
		t.Errorf("got %v", err)
	}
}

func TestUntrustedCertificateNamesTheRemedy(t *testing.T) {
	s3test.Setenv(t)
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	endpoint := &url.URL{Scheme: "https", Host: server.Listener.Addr().String()}
	client := s3.New(s3.Location{Bucket: "mirror", Endpoint: endpoint}, shortLimits)
	for path, want := range map[string]string{"": "name the authority's PEM file", filepath.Join(t.TempDir(), "missing"): "SSL_CERT_FILE cannot be read"} {
		t.Setenv("SSL_CERT_FILE", path)
		if _, err := client.List(t.Context(), ""); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("with %q: %v", path, err)
		}
	}
}
