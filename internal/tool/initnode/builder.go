package initnode

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

// An access says who may use a file. For a service, the group is the
// service's, and the owner is root unless the daemon writes there.
type access struct {
	userMode, serviceMode fs.FileMode
	daemonOwns            bool
	wholeTree             bool // the daemon also writes in the directories below
}

var (
	public     = access{userMode: 0o644, serviceMode: 0o644}
	secret     = access{userMode: 0o600, serviceMode: 0o640}
	nodeKey    = access{userMode: 0o600, serviceMode: 0o600, daemonOwns: true}
	shared     = access{userMode: 0o755, serviceMode: 0o755}
	stateDir   = access{userMode: 0o700, serviceMode: 0o750, daemonOwns: true, wholeTree: true}
	mirrorDir  = access{userMode: 0o755, serviceMode: 0o755, daemonOwns: true}
	mirrorTree = access{userMode: 0o755, serviceMode: 0o755, daemonOwns: true, wholeTree: true}
)

// A builder makes files and directories, and can take them away again. After
// its first error it does nothing more. Each step accepts what the same step has left
// before, so that a setup that was killed can be run again.
type builder struct {
	path    string // of the config
	dir     string // of the config
	service *Service
	nodeKey []byte
	marker  string // the path of the file that is named unfinishedName

	writtenDirs []string // where the daemon will write
	lastSteps   []func() // what waits until the config is known to work
	undoSteps   []func() error
	notes       []string
	err         error
}

// newBuilder makes a node key, but writes nothing.
func newBuilder(o Options) (*builder, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	path, err := filepath.Abs(o.ConfigPath)
	if err != nil {
		return nil, err
	}
	key, err := binkp.GenerateIdentity()
	return &builder{path: path, dir: filepath.Dir(path), service: o.Service, nodeKey: key}, err
}

func (b *builder) notef(format string, args ...any) {
	b.notes = append(b.notes, fmt.Sprintf(format, args...))
}

func (b *builder) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *builder) removeOnUndo(path string) {
	b.undoSteps = append(b.undoSteps, func() error { return removeIfPresent(path) })
}

func removeIfPresent(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (b *builder) undo() (err error) {
	for _, step := range slices.Backward(b.undoSteps) {
		err = errors.Join(err, step())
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
	b.create(path, a, func(staged string) error { return os.Mkdir(staged, a.userMode) })
}

// makeWrittenDir is makeDir for a directory that the daemon writes in.
func (b *builder) makeWrittenDir(path string, a access) {
	b.makeDir(path, a)
	b.writtenDirs = append(b.writtenDirs, path)
}

// symlink makes a symbolic link, unless it is there with the same target.
func (b *builder) symlink(target, path string) {
	if b.err != nil {
		return
	}
	if existing, _ := os.Readlink(path); existing != target {
		b.err = os.Symlink(target, path)
	}
	if b.err == nil {
		b.removeOnUndo(path)
		b.fail(durable.SyncDir(filepath.Dir(path)))
	}
}

func (b *builder) createFile(path string, content []byte, a access) {
	b.create(path, a, func(staged string) error { return durable.CreateFile(staged, content, a.userMode) })
}

// create makes a file or directory under another name, and renames it once it has its
// owner and mode. A kill thus never leaves one that the service cannot use.
func (b *builder) create(path string, a access, create func(staged string) error) {
	if b.err != nil {
		return
	}
	dir := filepath.Dir(path)
	staged := filepath.Join(dir, ".setup-"+filepath.Base(path))
	_ = os.Remove(staged) // If one is left and cannot be removed, the next step says so.
	err := create(staged)
	if err == nil {
		err = b.setAccess(staged, a)
	}
	if err == nil {
		err = durable.RenameNew(staged, path)
	}
	if err != nil {
		_ = os.Remove(staged)
		b.fail(fmt.Errorf("cannot create %s: %w", path, withoutPath(err)))
		return
	}
	b.removeOnUndo(path)
	b.fail(durable.SyncDir(dir))
}

func withoutPath(err error) error {
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		return inPath.Err
	}
	return err
}

// setAccess sets the mode outright, since the umask must not shut out a web server or
// the service.
func (b *builder) setAccess(path string, a access) error {
	if b.service == nil {
		return os.Chmod(path, a.userMode)
	}
	if err := b.service.own(path, a); err != nil {
		return err
	}
	return os.Chmod(path, a.serviceMode)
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
	b.ensureFile(to, content, a, from)
	return to
}

// saveKeys writes public keys from the inviter to a file. It returns the list for the
// config, which is empty if there are none.
func (b *builder) saveKeys(name, keys string) []string {
	if keys == "" {
		return nil
	}
	path := filepath.Join(b.dir, "keys", strings.ReplaceAll(name, "*", "+")+".pub.pem")
	b.makeDir(filepath.Dir(path), shared)
	b.ensureFile(path, []byte(keys), public, "the inviter's keys")
	return []string{b.relative(path)}
}

// ensureFile creates a file, unless it is there with the same content. The origin
// of the content is for the error.
func (b *builder) ensureFile(path string, content []byte, a access, origin string) {
	existing, err := os.ReadFile(path)
	switch {
	case err != nil:
		b.createFile(path, content, a)
	case bytes.Equal(existing, content):
		b.checkUsable(path, a)
	default:
		b.fail(fmt.Errorf("%s exists and differs from %s; move it away", path, origin))
	}
}
