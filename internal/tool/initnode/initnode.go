// Package initnode makes a new node: its config, directories and node key. [Init]
// takes all that from options, and [Join] takes most of it from an inviter.
package initnode

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/node/invite"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Options describes a new node. Values are as a user types them, and are
// checked by loading the config that they make.
type Options struct {
	ConfigPath string
	StateDir   string   // default: beside the config, or the service's
	Service    *Service // nil: the node is the current user's

	Name          string
	Address       string // default: the first, or a random one with Join
	Networks      []string
	RootKeys      []string
	PublisherKeys []string // public; listed for each network
	SourceKey     string   // private; used by each source
	Sources       []string
	Mirrors       []string
	Sets          []string // each a name, and perhaps "=" and its mirror
	SetKeys       []string // public; listed for each set
	InPlace       bool     // for the mirror of each set

	BinkpListen, HTTPListen, AdminListen string
	Host                                 string // by which other nodes call this one

	Join *Invitation // nil: no link yet
}

// OptionsError says that the options make no usable config.
type OptionsError struct{ error }

func optionsErrorf(format string, args ...any) error {
	return OptionsError{fmt.Errorf(format, args...)}
}

// check refuses options that contradict each other, for Init and Join alike.
func (o Options) check() error {
	if o.SourceKey != "" && len(o.Sources) == 0 {
		return optionsErrorf("--source-key signs for a source; name one with --source")
	}
	hasPath := func(option string) bool { return strings.Contains(option, "=") }
	if o.InPlace && !slices.ContainsFunc(o.Sets, hasPath) {
		return optionsErrorf("--in-place says how a set is shown; give the place with --set NAME=PATH")
	}
	if _, err := config.PublicHost(o.BinkpListen, o.Host); err != nil {
		return OptionsError{err}
	}
	return nil
}

// checkOnlySets refuses the options for records, on a node that has no key for any.
func (o Options) checkOnlySets() error {
	switch {
	case len(o.Mirrors) > 0:
		return optionsErrorf("--mirror is for FNSL records, and this node would have only sets; " +
			"to show a set in a directory, write --set NAME=PATH")
	case len(o.Sources) > 0:
		return optionsErrorf(`--source is for FNSL records, and this node would have only sets; ` +
			`leave it out, and publish a directory with "fnsrelay release NAME DIR"`)
	}
	return nil
}

// checkKeys refuses options that lack the keys for what they name.
func (o Options) checkKeys() error {
	switch {
	case len(o.PublisherKeys) > 0 && len(o.Networks) == 0:
		return optionsErrorf("publisher keys belong to a network; name it with --network")
	case (len(o.Sets) > 0) != (len(o.SetKeys) > 0):
		return optionsErrorf(`--set and --set-key go together; make a key with "fnsrelay keygen publisher NAME"`)
	case len(o.Sets) > 0 && len(o.RootKeys) == 0:
		return o.checkOnlySets()
	}
	return nil
}

// Created is a node that has been set up.
type Created struct {
	Config  *config.Config
	Inviter pkt.Address // set by Join
	Notes   []string    // what was done and what is left to do, as sentences
}

// Init creates a node. It overwrites nothing, and after an error nothing that it
// made is left.
func Init(o Options) (*Created, error) {
	b, err := newBuilder(o)
	if err != nil {
		return nil, err
	}
	if exists(b.path) {
		return nil, fmt.Errorf("%s exists, and init overwrites nothing; edit it, or name another file with --config", b.path)
	}
	if err := o.checkKeys(); err != nil {
		return nil, err
	}
	return b.build(o, func(file *configFile) { b.describeOptions(file, o) })
}

// describeOptions fills in who the node is and whom it trusts, as the options say.
func (b *builder) describeOptions(file *configFile, o Options) {
	file.Name = o.Name
	file.Address = cmp.Or(o.Address, defaultAddress(o.Join).String())
	file.RootKeys = each(o.RootKeys, b.publicKey)
	publisherKeys := each(o.PublisherKeys, b.publicKey)
	for _, name := range o.Networks {
		file.Networks = append(file.Networks, networkTable{Name: name, PublisherKeys: publisherKeys})
	}
	setKeys := each(o.SetKeys, b.publicKey)
	for _, option := range o.Sets {
		table := b.set(option, o.InPlace)
		table.Keys = setKeys
		file.Sets = append(file.Sets, table)
	}
	file.Link = o.Join
}

// defaultAddress is random for a node that joins by a [[link]] block, since that
// does not tell which addresses are taken.
func defaultAddress(join *Invitation) pkt.Address {
	if join == nil {
		return invite.FirstAddress
	}
	return invite.RandomAddress(join.Link.Address.Zone)
}

// build makes the node, or else nothing. The options say where things go, and
// describe adds the rest of the config.
func (b *builder) build(o Options, describe func(*configFile)) (*Created, error) {
	b.makeDir(b.dir, shared)
	file := configFile{
		StateDir:    b.stateDir(o.StateDir),
		Sources:     each(o.Sources, b.source),
		Mirrors:     each(o.Mirrors, b.mirror),
		BinkpListen: o.BinkpListen,
		BinkpHost:   o.Host,
		HTTPListen:  o.HTTPListen,
		AdminListen: o.AdminListen,
	}
	if o.SourceKey != "" {
		file.SourceKey = b.key(o.SourceKey, secret)
	}
	describe(&file)
	b.openSandbox(b.writtenDirs)
	cfg, err := b.writeConfig(file)
	if err != nil {
		return nil, errors.Join(err, b.undo())
	}
	wrote := fmt.Sprintf("Wrote %s and %s.", cfg.Path, cfg.InState(config.DefaultNodeKey))
	return &Created{Config: cfg, Notes: slices.Insert(b.notes, 0, wrote)}, nil
}

// writeConfig checks the config by loading it, and only then finishes the node.
func (b *builder) writeConfig(file configFile) (*config.Config, error) {
	if b.err != nil {
		return nil, b.err
	}
	text, err := render(configTemplate, file)
	if err != nil {
		return nil, err
	}
	cfg, err := config.Parse(b.path, text)
	if err != nil {
		return nil, withoutLines(err)
	}
	for _, step := range b.lastSteps {
		step()
	}
	b.createFile(b.path, text, secret)
	if b.err == nil {
		b.fail(os.Remove(b.marker))
	}
	return cfg, b.err
}

// unfinishedName is a file that is in the state directory from before the node key is
// written until the config is. It tells the key of a setup that was killed, which no
// other node has learnt, from a key that is in use.
const unfinishedName = "setup-unfinished"

// stateDir makes the state directory and the node key in it.
func (b *builder) stateDir(path string) string {
	fallback := filepath.Join(b.dir, config.DefaultStateDir)
	if b.service != nil {
		fallback = b.service.StateDir
	}
	path = b.absolute(cmp.Or(path, fallback))
	keyPath := filepath.Join(path, config.DefaultNodeKey)
	b.marker = filepath.Join(path, unfinishedName)
	hasRun := exists(filepath.Join(path, config.StoreFile))
	if exists(b.marker) && !hasRun {
		b.fail(removeIfPresent(keyPath))
	}
	if exists(keyPath) {
		b.fail(fmt.Errorf("%s exists, so another node has used that directory; "+
			"move it away, or choose another with --state-dir", keyPath))
	}
	b.makeWrittenDir(path, stateDir)
	b.ensureFile(b.marker, nil, public, "an empty file")
	b.createFile(keyPath, b.nodeKey, nodeKey)
	return b.relative(path)
}

func (b *builder) source(path string) string {
	path = b.inData(path)
	b.makeDir(path, shared)
	return b.relative(path)
}

func (b *builder) mirror(path string) string {
	path = b.inData(path)
	b.makeWrittenDir(path, mirrorDir)
	return b.relative(path)
}

func (b *builder) inData(path string) string {
	if b.service != nil && !filepath.IsAbs(path) {
		path = filepath.Join(b.service.DataDir, path)
	}
	return b.absolute(path)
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
