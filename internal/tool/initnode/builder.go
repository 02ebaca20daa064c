package initnode

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// An access says who may use a file. For a service, the group is the
// service's, and the owner is root unless the daemon writes there.
type access struct {
	userMode, serviceMode fs.FileMode
	daemonOwns            bool
}

var (
	public    = access{userMode: 0o644, serviceMode: 0o644}
	secret    = access{userMode: 0o600, serviceMode: 0o640}
	nodeKey   = access{userMode: 0o600, serviceMode: 0o600, daemonOwns: true}
	shared    = access{userMode: 0o755, serviceMode: 0o755}
	stateDir  = access{userMode: 0o700, serviceMode: 0o750, daemonOwns: true}
	mirrorDir = access{userMode: 0o755, serviceMode: 0o755, daemonOwns: true}
)

// A builder makes files and directories, and can take them away again. After
// its first error it does nothing more.
type builder struct {
	dir     string // of the config
	service *Service
	made    []string
	err     error
}

func (b *builder) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *builder) undo() (err error) {
	for _, path := range slices.Backward(b.made) {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}

func (b *builder) absolute(path string) string {
	path, err := filepath.Abs(path)
	b.fail(err)
	return path
}

// relative returns a path relative to the config where it can, so that the node's
// directory can be moved.
func (b *builder) relative(path string) string {
	if relative, err := filepath.Rel(b.dir, path); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return path
}

// makeDir makes a directory and its parents, and leaves existing ones as they are.
func (b *builder) makeDir(path string, a access) {
	if exists(path) {
		b.checkUsable(path, a)
		return
	}
	if parent := filepath.Dir(path); !exists(parent) {
		b.makeDir(parent, shared)
	} else {
		b.checkUsable(parent, access{})
	}
	b.create(path, a, func() error { return durable.MkdirAll(path, a.userMode) })
}

func (b *builder) createFile(path string, content []byte, a access) {
	b.create(path, a, func() error { return durable.CreateFile(path, content, a.userMode) })
}

func (b *builder) create(path string, a access, create func() error) {
	if b.err != nil {
		return
	}
	b.err = create()
	// A failed sync leaves the file in place.
	if !errors.Is(b.err, fs.ErrExist) && exists(path) {
		b.made = append(b.made, path)
	}
	if b.err != nil {
		return
	}
	mode := a.userMode
	if b.service != nil {
		mode = a.serviceMode
		b.fail(b.service.own(path, a))
	}
	// The umask must not shut out a web server or the service.
	b.fail(os.Chmod(path, mode))
}

func (b *builder) checkUsable(path string, a access) {
	if b.service != nil && b.err == nil {
		b.err = b.service.checkUsable(path, a)
	}
}

// install copies a file to the config's directory, unless it is there already.
func (b *builder) install(from string, a access) (to string) {
	to = filepath.Join(b.dir, filepath.Base(from))
	content, err := os.ReadFile(from)
	if err != nil {
		b.fail(OptionsError{err})
	}
	existing, err := os.ReadFile(to)
	switch {
	case err != nil:
		b.createFile(to, content, a)
	case bytes.Equal(existing, content):
		b.checkUsable(to, a)
	default:
		b.fail(fmt.Errorf("%s exists and differs from %s; rename one of the two", to, from))
	}
	return to
}
