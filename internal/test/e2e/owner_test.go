package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestRootLeavesNothingThatTheOwnerCannotUse(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can work on another user's files")
	}
	const owner = 65534
	primary, b := carriedPair(t)
	b.AddLink("1:100/3")
	check(t, b.WriteConfig())
	records := []record{certificate(), lookup("shop", 1)}
	primary.run("publish", folderOf(t, records...))
	stick := primary.pack(b.Address)
	check(t, os.WriteFile(filepath.Join(stick, "0badbad0.pkt"), make([]byte, 100), 0o600))
	check(t, os.Chmod(stick, 0o700)) // root's alone

	site := filepath.Dir(b.Path())
	for _, dir := range []string{filepath.Dir(site), site, buildDir} {
		check(t, os.Chmod(dir, 0o755))
	}
	check(t, os.Mkdir(b.Path("state"), 0o750))
	walk := func(dir string, visit func(path string) error) {
		check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
			check(t, err)
			return visit(path)
		}))
	}
	walk(site, func(path string) error { return os.Chown(path, owner, owner) })

	wantLine(t, b.exits(1, "toss", stick), "2 applied", "1 refused")
	b.wantServing(records...)
	wantLine(t, b.exits(2, "run"), "belongs to another user")
	walk(b.Path(), func(path string) error {
		if stat := must(os.Lstat(path)).Sys().(*syscall.Stat_t); stat.Uid != owner || stat.Gid != owner {
			t.Errorf("%s belongs to %d:%d", path, stat.Uid, stat.Gid)
		}
		return nil
	})
	for _, args := range [][]string{{"verify"}, {"bad", "purge"}, {"pack", "--link=1:100/3", "--out", b.Path("stick")}} {
		cmd := b.Command(args...)
		cmd.Dir, cmd.SysProcAttr = site, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: owner, Gid: owner}}
		launch(t, cmd)(0)
	}

	check(t, os.Chown(b.Path("state", "store.db"), 0, 0))
	output, _ := b.Command("status").CombinedOutput()
	wantLine(t, string(output), "store.db belongs to another user", "chown")
}
