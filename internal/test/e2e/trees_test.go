package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/settest"
	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

// shopPair starts a publisher, and a node with a mirror and more settings for the set.
func shopPair(t *testing.T, settings string) (primary, b *node) {
	s := newSite(t)
	primary, b = s.addPrimary(), s.add("b", "1:100/2")
	primary.Calls(b.Node, "", "")
	primary.AddSet("shop", "", "")
	b.AddSet("shop", "shop", settings)
	start(b, primary)
	return primary, b
}

// runProgram runs another program to its end, and returns what it printed.
func runProgram(t *testing.T, name string, args ...string) string {
	t.Helper()
	return launch(t, exec.Command(testenv.Program(t, name), args...))(0)
}

func TestRsyncFindsNothingToDoAfterAnArchiveRelease(t *testing.T) {
	testenv.Slow(t, "it carries the system's documentation")
	t.Parallel()
	venv := filepath.Join(t.TempDir(), "venv")
	runProgram(t, "python3", "-m", "venv", venv)
	for name, settings := range map[string]string{"linked": "", "in place": "in_place = true"} {
		t.Run(name, func(t *testing.T) {
			primary, b := shopPair(t, "outside_links = true\n"+settings)
			// Each tree replaces the last, so links also become directories and the reverse.
			for _, dir := range []string{"/usr/share/zoneinfo", "/etc/alternatives", "/usr/share/doc", venv} {
				if _, err := os.Stat(dir); err != nil {
					testenv.Missing(t, "%v", err)
				}
				primary.signs("release", "shop", dir, "--links", "keep", "--archive", "--force", "--wait")
				if todo := runProgram(t, "rsync", "-rlptcni", "--delete", dir+"/", b.Path("shop")+"/"); todo != "" {
					t.Errorf("after a release of %s, rsync would do:\n%.1000s", dir, todo)
				}
				b.run("verify")
			}
		})
	}
}

// aptRepository is a repository that reprepro keeps.
type aptRepository struct {
	t   *testing.T
	dir string
}

func newAptRepository(t *testing.T) aptRepository {
	r := aptRepository{t: t, dir: t.TempDir()}
	const distribution = "Codename: bookworm\nSuite: stable\nArchitectures: amd64\nComponents: main\n"
	check(t, settest.Files{"conf/distributions": distribution}.Write(r.dir))
	return r
}

// add adds a version of the package "greeting", and gives the index a date.
func (r aptRepository) add(version string, date time.Time) {
	source := filepath.Join(r.t.TempDir(), "greeting")
	control := "Package: greeting\nVersion: " + version + "\nArchitecture: all\nSection: misc\nPriority: optional\n" +
		"Maintainer: Tests <tests@example.org>\nDescription: a greeting\n"
	check(r.t, settest.Files{"DEBIAN/control": control, "greeting": version}.Write(source))
	runProgram(r.t, "dpkg-deb", "--root-owner-group", "--build", source)
	runProgram(r.t, "reprepro", "-b", r.dir, "includedeb", "bookworm", source+".deb")
	runProgram(r.t, "reprepro", "-b", r.dir, "createsymlinks")

	path := filepath.Join(r.dir, "dists/bookworm/Release")
	dateLine := "Date: " + date.UTC().Format(time.RFC1123)
	dated := regexp.MustCompile(`Date: .*`).ReplaceAll(must(os.ReadFile(path)), []byte(dateLine))
	check(r.t, os.WriteFile(path, dated, 0o644))
}

// serveWithNginx serves a directory on loopback, and returns the address.
func serveWithNginx(t *testing.T, root string) string {
	listener := testenv.Listen(t)
	address := listener.Addr().String()
	check(t, listener.Close())
	dir := t.TempDir()
	config := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    server { listen %s; root %s; }
}`, address, root)
	check(t, settest.Files{"nginx.conf": config}.Write(dir))
	nginx := exec.CommandContext(t.Context(), testenv.Program(t, "nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	check(t, nginx.Start())
	t.Cleanup(func() { _ = nginx.Wait() }) // The end of the test has killed it.
	testenv.Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return address
}

// aptClient is an apt with a root, a config and a state of its own, and one source.
type aptClient struct {
	t    *testing.T
	root string
}

func newAptClient(t *testing.T, address string) aptClient {
	root := t.TempDir()
	config := fmt.Sprintf(`Dir "%[1]s/";
Dir::State::status "%[1]s/var/lib/dpkg/status";
DPkg::Options { "--root=%[1]s"; "--log=%[1]s/dpkg.log"; "--force-not-root"; };
APT::Architecture "amd64";
APT::Sandbox::User "root";
Acquire::http::Proxy "DIRECT";
`, root)
	check(t, settest.Files{
		"apt.conf":                        config,
		"etc/apt/sources.list":            "deb [trusted=yes] http://" + address + " stable main\n",
		"etc/apt/apt.conf.d/":             "",
		"etc/apt/preferences.d/":          "",
		"var/cache/apt/archives/partial/": "",
		"var/lib/apt/lists/partial/":      "",
		"var/lib/dpkg/status":             "",
		"var/log/apt/":                    "",
	}.Write(root))
	return aptClient{t: t, root: root}
}

func (c aptClient) run(name string, args ...string) string {
	c.t.Helper()
	cmd := exec.Command(testenv.Program(c.t, name), args...)
	cmd.Env = []string{"APT_CONFIG=" + c.root + "/apt.conf", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL=C"}
	return launch(c.t, cmd)(0)
}

func (c aptClient) wantCandidate(version string) {
	c.t.Helper()
	c.run("apt-get", "update", "--error-on=any")
	if policy := c.run("apt-cache", "policy", "greeting"); !strings.Contains(policy, "Candidate: "+version+"\n") {
		c.t.Fatalf("want version %s, and apt says:\n%s", version, policy)
	}
}

func (c aptClient) install(version string) {
	c.t.Helper()
	c.wantCandidate(version)
	c.run("apt-get", "install", "--yes", "greeting")
	if got := string(must(os.ReadFile(c.root + "/greeting"))); got != version {
		c.t.Fatalf("version %s was installed, not %s", got, version)
	}
}

func TestAptInstallsFromAMirroredRepository(t *testing.T) {
	testenv.Slow(t, "it runs reprepro, nginx and apt")
	t.Parallel()
	primary, b := shopPair(t, "")
	repository := newAptRepository(t)
	publish := func(version string, age time.Duration) {
		repository.add(version, time.Now().Add(-age))
		primary.signs("release", "shop", repository.dir, "--exclude", "/conf", "--exclude", "/db", "--wait")
	}
	client := newAptClient(t, serveWithNginx(t, b.Path("shop")))
	publish("1", 4*time.Hour)
	client.install("1")
	publish("2", 3*time.Hour)
	client.install("2")

	// As the manual says, a client ignores a rollback, and follows a later index.
	publish("3", 2*time.Hour)
	client.wantCandidate("3")
	primary.signs("rollback", "shop", "--wait")
	client.wantCandidate("3")
	publish("4", time.Hour)
	client.install("4")
}
