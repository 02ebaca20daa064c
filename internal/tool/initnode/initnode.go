// Package initnode makes a new node: its config, directories and node key, and
// the [[link]] block by which another node joins it.
package initnode

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/mail/binkp"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/checkout"
)

// Options describes a new node. Values are as a user types them, and are
// checked by loading the config that they make.
type Options struct {
	ConfigPath string
	StateDir   string   // default: beside the config, or the service's
	Service    *Service // nil: the node is the current user's

	Address       string
	Networks      []string
	RootKeys      []string
	PublisherKeys []string // public; listed for each network
	SourceKey     string   // private; used by each source
	Sources       []string
	Mirrors       []string
	Sets          []string // each a name, and perhaps "=" and its mirror
	SetKeys       []string // public; listed for each set

	BinkpListen, HTTPListen, AdminListen string

	Join *Invitation // nil: no link yet
}

// OptionsError says that the options make no usable config.
type OptionsError struct{ error }

func optionsErrorf(format string, args ...any) error {
	return OptionsError{fmt.Errorf(format, args...)}
}

// Init creates the node and returns its config. It overwrites nothing, and
// after an error nothing that it made is left.
func Init(options Options) (*config.Config, error) {
	path, err := filepath.Abs(options.ConfigPath)
	if err != nil {
		return nil, err
	}
	if exists(path) {
		return nil, fmt.Errorf("%s exists, and init overwrites nothing; edit it, or name another file with --config", path)
	}
	b := &builder{dir: filepath.Dir(path), service: options.Service}
	cfg, err := b.build(path, options)
	if err != nil {
		return nil, errors.Join(err, b.undo())
	}
	return cfg, nil
}

func (b *builder) build(path string, o Options) (*config.Config, error) {
	if len(o.PublisherKeys) > 0 && len(o.Networks) == 0 {
		return nil, optionsErrorf("publisher keys belong to a network; name it with --network")
	}
	if o.SourceKey != "" && len(o.Sources) == 0 {
		return nil, optionsErrorf("--source-key signs for a source; name one with --source")
	}
	if (len(o.Sets) > 0) != (len(o.SetKeys) > 0) {
		return nil, optionsErrorf(`--set and --set-key go together; make a key with "fnsrelay keygen publisher NAME"`)
	}
	b.makeDir(b.dir, shared)
	// From here on, o holds the paths as they are written in the config.
	o.StateDir = b.stateDir(o.StateDir)
	o.RootKeys = each(o.RootKeys, b.publicKey)
	o.PublisherKeys = each(o.PublisherKeys, b.publicKey)
	if o.SourceKey != "" {
		o.SourceKey = b.key(o.SourceKey, secret)
	}
	o.Sources = each(o.Sources, b.source)
	o.Mirrors = each(o.Mirrors, b.mirror)
	o.Sets = each(o.Sets, b.set)
	o.SetKeys = each(o.SetKeys, b.publicKey)
	if b.err != nil {
		return nil, b.err
	}
	text, err := render(configTemplate, o)
	if err != nil {
		return nil, err
	}
	cfg, err := config.Parse(path, text)
	if err != nil {
		return nil, withoutLines(err)
	}
	b.createFile(path, text, secret)
	return cfg, b.err
}

// stateDir makes the state directory and the node key in it.
func (b *builder) stateDir(path string) string {
	fallback := filepath.Join(b.dir, config.DefaultStateDir)
	if b.service != nil {
		fallback = b.service.StateDir
	}
	path = b.absolute(cmp.Or(path, fallback))
	keyPath := filepath.Join(path, config.DefaultNodeKey)
	if exists(keyPath) {
		b.fail(fmt.Errorf("%s exists, so another node has used that directory; "+
			"move it away, or choose another with --state-dir", keyPath))
	}
	key, err := binkp.GenerateIdentity()
	b.fail(err)
	b.makeDir(path, stateDir)
	b.createFile(keyPath, key, nodeKey)
	return b.relative(path)
}

func (b *builder) source(path string) string { return b.dataDir(path, shared) }
func (b *builder) mirror(path string) string { return b.dataDir(path, mirrorDir) }

// set makes the directory that is to hold a set's link, and not the link's own
// path, which must stay free.
func (b *builder) set(option string) string {
	name, path, _ := strings.Cut(option, "=")
	switch {
	case path == "":
		return name
	case strings.Contains(name, "*"):
		return name + "=" + b.mirror(path)
	}
	path = b.inData(path)
	if _, err := checkout.Mirror(path).Shown(); err != nil {
		b.fail(OptionsError{err})
	}
	b.makeDir(filepath.Dir(path), mirrorDir)
	return name + "=" + b.relative(path)
}

func (b *builder) inData(path string) string {
	if b.service != nil && !filepath.IsAbs(path) {
		path = filepath.Join(b.service.DataDir, path)
	}
	return b.absolute(path)
}

func (b *builder) dataDir(path string, a access) string {
	path = b.inData(path)
	b.makeDir(path, a)
	return b.relative(path)
}

func (b *builder) publicKey(path string) string { return b.key(path, public) }

// key copies a service's keys to its config directory, since its sandbox hides
// the home directories where they are made.
func (b *builder) key(path string, a access) string {
	path = b.absolute(path)
	if b.service != nil {
		path = b.install(path, a)
	}
	return b.relative(path)
}

// withoutLines rewords faults in a config that was never written.
func withoutLines(err error) error {
	faults, ok := errors.AsType[config.Faults](err)
	if !ok {
		return err
	}
	var lines []string
	for _, fault := range faults {
		lines = append(lines, strings.TrimPrefix(fault.Key+": "+fault.Message, ": "))
	}
	return optionsErrorf("nothing was written, because the config would not work:\n%s", strings.Join(lines, "\n"))
}

func each(paths []string, prepare func(string) string) (prepared []string) {
	for _, path := range paths {
		prepared = append(prepared, prepare(path))
	}
	return prepared
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
