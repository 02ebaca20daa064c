package powercut

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
)

// wholeMail spares unpacking again the very bytes that were found whole.
var wholeMail sync.Map

// checkImage looks at the subject's disk as a fault has left it.
func (r *runner) checkImage() {
	eachVisibleFile(r.disk.persisted.root, func(path string) {
		if path == node.StorePath(r.config) {
			return // opening it is the test
		}
		content, name := must(os.ReadFile(path)), filepath.Base(path)
		// A note of a toss in progress counts by its size, and none is a true count.
		// A set's "stale" marker counts by its presence, so that it fits on a full disk.
		mayBeEmpty := strings.HasPrefix(name, "tossing-") || name == "stale"
		if len(content) == 0 && !mayBeEmpty {
			fail("%s is empty", path)
		}
		if isMail := bundle.IsName(name) || bundle.IsPacketName(name); isMail && !bytes.Equal(content, brokenPacket) {
			if _, seen := wholeMail.Load(sha256.Sum256(content)); !seen {
				wholeMail.Store(sha256.Sum256(content), subjectsIn(content))
			}
		}
	})
	r.checkSet()
	files := readMirror(r.config)
	for name, promised := range r.mirrored {
		found := files[name]
		switch {
		case promised == nil && found != nil:
			fail("%s was reported as removed, and is back", name)
		case promised != nil && r.want[name] != nil && releaseOf(found) < promised.release:
			fail("%s was reported as written, and is lost", name)
		}
	}
	for _, f := range files {
		if !f.name.Kind().RootSigned() && releaseOf(files[certificate]) < f.release {
			fail("%s is there ahead of its certificate", f.name)
		}
	}
	if releaseOf(files[update]) < releaseOf(files[status]) {
		fail("the status record is there ahead of its update")
	}
}

func releaseOf(r *record) int {
	if r == nil {
		return 0
	}
	return r.release
}

func eachVisibleFile(dir string, visit func(path string)) {
	check(filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case os.IsNotExist(err):
			return nil
		case err != nil:
		case strings.HasPrefix(entry.Name(), ".") && entry.IsDir():
			return fs.SkipDir
		case !strings.HasPrefix(entry.Name(), ".") && entry.Type().IsRegular():
			visit(path)
		}
		return err
	}))
}

func readMirror(cfg *config.Config) map[fnsl.Name]*record {
	files := map[fnsl.Name]*record{}
	eachVisibleFile(cfg.Mirrors[0].Path, func(path string) {
		found := records().byBody[string(must(os.ReadFile(path)))]
		if found == nil || string(found.name) != filepath.Base(path) {
			fail("%s is torn", path)
		}
		files[found.name] = found
	})
	return files
}

// subjectsIn reads a packet or a bundle, which must be whole.
func subjectsIn(content []byte) (subjects []string) {
	check(bundle.Walk(context.Background(), toss.Content(content), int64(len(content)), bundle.Options{},
		func(_ string, _ int64, packet io.Reader) error {
			for m, err := range wire.Unpack(must(io.ReadAll(packet))) {
				if err != nil {
					return fmt.Errorf("mail is torn: %w", err)
				}
				subjects = append(subjects, m.Subject)
			}
			return nil
		}))
	return subjects
}

// converge lets both nodes finish what they have on disk, and compares their
// mirrors with all that was acknowledged.
func (r *runner) converge() {
	for _, a := range []action{peerSends, tossInbound, send, writeMirror} {
		check(r.attempt(a))
	}
	check(r.peer.Mirrors[0].CatchUp(context.Background()))
	r.checkSetsAgree()
	want := maps.Clone(r.want)
	maps.DeleteFunc(want, func(_ fnsl.Name, r *record) bool { return r == nil })
	for _, n := range []*node.Node{r.subject, r.peer} {
		if files := readMirror(n.Config); !maps.Equal(files, want) {
			fail("%s ends with %d of %d records, or with old ones", n.Config.Addresses[0], len(files), len(want))
		}
	}
}
