//go:build unix

package initnode_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
)

const serviceID = 54321

// serviceOptions describes a service whose directories are all under dir.
func serviceOptions(t *testing.T) (dir string, o initnode.Options) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	dir = t.TempDir()
	must(t, os.Chmod(dir, 0o755))
	must(t, os.Chmod(filepath.Dir(dir), 0o755))
	o = options(dir, "1:100/1")
	o.Service = &initnode.Service{UID: serviceID, GID: serviceID, StateDir: filepath.Join(dir, "lib"), DataDir: filepath.Join(dir, "srv")}
	o.Sources, o.Mirrors = []string{"publish"}, []string{"www"}
	return dir, o
}

func TestServiceCanUseEverything(t *testing.T) {
	dir, o := serviceOptions(t)
	private, _, err := publisher.GenerateKey()
	must(t, err)
	o.SourceKey = filepath.Join(t.TempDir(), "publisher.pem")
	must(t, os.WriteFile(o.SourceKey, private, 0o600))
	defer syscall.Umask(syscall.Umask(0o077))
	_, err = initnode.Init(o)
	must(t, err)

	var got strings.Builder
	for _, path := range tree(t, dir)[1:] {
		var stat syscall.Stat_t
		must(t, syscall.Stat(path, &stat))
		fmt.Fprintf(&got, "%d:%d %o %s\n", stat.Uid, stat.Gid, stat.Mode&0o777, path[len(dir):])
	}
	const want = `0:54321 755 /etc
0:54321 640 /etc/fnsrelay.toml
0:54321 640 /etc/publisher.pem
0:54321 644 /etc/root.pub.pem
54321:54321 750 /lib
54321:54321 600 /lib/node.key
0:54321 755 /srv
0:54321 755 /srv/publish
54321:54321 755 /srv/www
`
	if got.String() != want {
		t.Errorf("got:\n%swant:\n%s", &got, want)
	}
}

func TestServiceRefusesWhatItCouldNotUse(t *testing.T) {
	for _, test := range []struct {
		existing string
		mode     os.FileMode
		mend     string
	}{
		{"srv/www", 0o755, "chown fnsrelay "},
		{"srv/publish", 0o711, "chmod g+rx "},
		{"srv", 0o700, "chmod g+x "},
	} {
		dir, o := serviceOptions(t)
		existing := filepath.Join(dir, test.existing)
		must(t, os.MkdirAll(existing, 0o755))
		must(t, os.Chmod(existing, test.mode))
		before := len(tree(t, dir))
		_, err := initnode.Init(o)
		if err == nil || !strings.Contains(err.Error(), test.mend+existing) || len(tree(t, dir)) != before {
			t.Errorf("with %s: got %v, and left %q", test.existing, err, tree(t, dir))
		}
	}
}

func TestServiceGetsNoRightToNeighbouringSites(t *testing.T) {
	dir, o := serviceOptions(t)
	www := filepath.Join(dir, "www")
	must(t, os.MkdirAll(filepath.Join(www, "live"), 0o755))
	must(t, os.WriteFile(filepath.Join(www, "live/index.html"), []byte("old"), 0o644))
	_, public, err := publisher.GenerateKey()
	must(t, err)
	o.SetKeys = []string{filepath.Join(t.TempDir(), "shop.pub.pem")}
	must(t, os.WriteFile(o.SetKeys[0], public, 0o644))
	o.Sets = []string{"live=" + www + "/live", "new=" + www + "/new"}
	o.Service.DropInDir = filepath.Join(dir, "unit.d")

	faulty := o
	faulty.HTTPListen = "nonsense"
	if _, err := initnode.Init(faulty); err == nil || len(tree(t, dir)) != 4 {
		t.Fatalf("got %v, and left %q", err, tree(t, dir))
	}

	uploads := filepath.Join(www, "live/uploads")
	must(t, os.Symlink("../shared", uploads))
	if _, err := initnode.Init(o); err == nil || !strings.Contains(err.Error(), "--in-place") {
		t.Fatalf("with a link that a move would break: %v", err)
	}
	must(t, os.Remove(uploads))

	created, err := initnode.Init(o)
	must(t, err)
	for _, set := range created.Config.Sets {
		target, _ := os.Readlink(filepath.Join(www, set.Pattern))
		if filepath.Join(www, target) != set.Mirror || !config.ServiceMayWrite(o.Service.DropInDir, set.Mirror) {
			t.Errorf("%s leads to %q, and its mirror is %s", set.Pattern, target, set.Mirror)
		}
	}
	if page, err := os.ReadFile(filepath.Join(www, "live/index.html")); string(page) != "old" {
		t.Errorf("the live site has %q: %v", page, err)
	}
	var stat syscall.Stat_t
	must(t, syscall.Stat(www, &stat))
	if stat.Uid != 0 || config.ServiceMayWrite(o.Service.DropInDir, www) {
		t.Errorf("the service has been given %s", www)
	}
}

func TestAdviceTakesNothingFromAnotherUser(t *testing.T) {
	const webServer = 33
	dir, o := serviceOptions(t)
	mirror := filepath.Join(dir, "my site")
	must(t, os.Mkdir(mirror, 0o750))
	must(t, os.Chown(mirror, webServer, webServer))
	o.Mirrors = []string{mirror}
	want := `"setfacl -m u:fnsrelay:rwx '` + mirror + `'"`
	if _, err := initnode.Init(o); err == nil || !strings.HasSuffix(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}
