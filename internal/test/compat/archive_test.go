package compat

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/spool"
)

func must[T any](value T, err error) T { return nodetest.Must(value, err) }

// An archive is a node's directory as some version left it.
type archive struct{ fs.FS }

func (a archive) read(name string) []byte { return must(fs.ReadFile(a, name)) }

func (a archive) filesIn(dir string) (files []spool.File) {
	for _, entry := range must(fs.ReadDir(a, dir)) {
		files = append(files, spool.File{Name: entry.Name(), Content: a.read(dir + "/" + entry.Name())})
	}
	return files
}

// giveKeys and giveState take effect at the node's next Restart.
func (a archive) giveKeys(n *nodetest.Node) {
	for _, key := range []string{"root.pub.pem", "publisher.pub.pem"} {
		n.WriteFile(key, a.read(key))
	}
}

func (a archive) giveState(n *nodetest.Node) {
	n.Check(os.RemoveAll(n.Path("state")))
	n.Check(os.CopyFS(n.Path("state"), must(fs.Sub(a, "state"))))
}

// keepMail puts what one node has for another in a directory of the first.
func keepMail(from, to *nodetest.Node, dir string) {
	for _, file := range from.MailFor(to) {
		from.WriteFile(dir+"/"+file.Name, file.Content)
	}
}

// zipUp returns a node's directory without its private keys.
func zipUp(n *nodetest.Node) []byte {
	n.Check(n.Flush())
	for _, key := range []string{"publisher.pem", "state/node.key", "state/report.key"} {
		n.Check(os.RemoveAll(n.Path(key)))
	}
	var zipped bytes.Buffer
	w := zip.NewWriter(&zipped)
	n.Check(w.AddFS(os.DirFS(n.Dir)))
	n.Check(w.Close())
	return zipped.Bytes()
}

// checkEvery checks an archive of this version, which it writes to keepAs if
// that is set, and then each one in dir.
func checkEvery(t *testing.T, dir, keepAs string, own []byte, check func(*testing.T, archive)) {
	run := func(name string, zipped []byte) bool {
		return t.Run(name, func(t *testing.T) {
			check(t, archive{must(zip.NewReader(bytes.NewReader(zipped), int64(len(zipped))))})
		})
	}
	if run("this version", own) && keepAs != "" {
		if err := durable.CreateFile(keepAs, own, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	paths := must(filepath.Glob(dir + "/*.zip"))
	if len(paths) == 0 {
		t.Errorf("%s has no archive", dir)
	}
	for _, path := range paths {
		run(filepath.Base(path), must(os.ReadFile(path)))
	}
}
