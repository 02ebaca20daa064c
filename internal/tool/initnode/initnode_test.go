package initnode_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/tool/initnode"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// options describes a node in dir/etc, which does not exist yet.
func options(dir, address string) initnode.Options {
	return initnode.Options{
		ConfigPath: filepath.Join(dir, "etc", "fnsrelay.toml"),
		Address:    address,
		RootKeys:   []string{"../../format/fnsl/testdata/root.pub.pem"},
		Sources:    []string{filepath.Join(dir, "srv", "publish")},
		Mirrors:    []string{filepath.Join(dir, "srv", "www")},
	}
}

func tree(t *testing.T, dir string) (paths []string) {
	t.Helper()
	must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths
}

func TestJoin(t *testing.T) {
	created, err := initnode.Init(options(t.TempDir(), "1:100/1@fns"))
	must(t, err)
	a := created.Config
	block, err := initnode.Invite(a, "a.example.org:24554")
	must(t, err)

	joining := options(t.TempDir(), "1:100/2")
	joining.Join, err = initnode.ParseInvitation("invitation", block)
	must(t, err)
	created, err = initnode.Init(joining)
	must(t, err)
	b := created.Config
	reply, err := joining.Join.Reply(b, "")
	must(t, err)

	text, err := os.ReadFile(a.Path)
	must(t, err)
	a, err = config.Parse(a.Path, append(text, reply...))
	must(t, err)

	toB, toA := a.Link(b.Addresses[0]), b.Link(a.Addresses[0])
	if toB.Pin != b.Identity.Fingerprint() || toA.Pin != a.Identity.Fingerprint() {
		t.Error("the nodes do not pin each other")
	}
	if toA.Password != toB.Password || len(toA.Password) < 20 {
		t.Error("the nodes do not share a long password")
	}
	if toA.Host != "a.example.org:24554" || toB.Host != "" || b.Domains[toA.Address] != "fns" || len(toA.Routes) != 1 {
		t.Errorf("the links are %+v and %+v", toA, toB)
	}
	if again, _ := initnode.Invite(a, "a.example.org:24554"); slices.Equal(again, block) {
		t.Error("two invitations have the same password")
	}
}

func TestAFailureAtAnyStepLeavesNothing(t *testing.T) {
	full := errors.New("disk full")
	for failing := 1; ; failing++ {
		dir, steps := t.TempDir(), 0
		restore := durable.Intercept(func(op durable.Op, _ string, run func() error) error {
			if steps++; steps == failing && op != durable.OpRemove {
				return full
			}
			return run()
		})
		_, err := initnode.Init(options(dir, "1:100/1"))
		restore()
		if steps < failing {
			must(t, err)
			return
		}
		if left := tree(t, dir); !errors.Is(err, full) || len(left) > 1 {
			t.Errorf("failing step %d gave %v and left %q", failing, err, left[1:])
		}
	}
}

func TestPublicHost(t *testing.T) {
	machine, err := os.Hostname()
	must(t, err)
	for _, test := range []struct{ listen, given, want string }{
		{"", "", ""},
		{"127.0.0.1:7", "", "127.0.0.1:7"},
		{":7", "", machine + ":7"},
		{"[::]:7", "", machine + ":7"},
		{":7", "b", "b:7"},
		{":7", "b:8", "b:8"},
		{":7", "::1", "[::1]:7"},
	} {
		if got, err := config.PublicHost(test.listen, test.given); got != test.want || err != nil {
			t.Errorf("%+v: got %q, %v", test, got, err)
		}
	}
	for _, bad := range [][2]string{{"", "b"}, {"7", ""}, {":7", "http://b/"}} {
		if got, err := config.PublicHost(bad[0], bad[1]); err == nil {
			t.Errorf("%q: got %q, want an error", bad, got)
		}
	}
}
