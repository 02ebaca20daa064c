package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// accessHint is worded for both a command and the daemon. The daemon reads the config
// again on a reload, where sudo would not help.
const accessHint = "let the daemon's user read it, and run commands as that user or with sudo"

// Load reads the config at path, and the key files that it names. If the file
// can be read but not used, the error is a [Faults].
func Load(path string) (*Config, error) {
	text, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf(`%w; check the path, or make a config with "fnsrelay init"`, err)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w; %s", err, accessHint)
	case err != nil:
		return nil, err
	}
	return Parse(path, text)
}

// Parse is like Load, but takes the file's text. The path is used in messages and to
// resolve relative paths.
func Parse(path string, text []byte) (*Config, error) {
	root, err := decode(path, text)
	if err != nil {
		return nil, err
	}
	c := &Config{Path: filepath.Join(root.dir, filepath.Base(path)), locator: root.locator}
	c.readNode(root)
	c.readListeners(root)
	c.readNetworks(root)
	c.readSources(root)
	c.readMirrors(root)
	c.readSets(root)
	c.readLinks(root)
	c.readSpool(root.section("spool"))
	c.checkDirectories(root.reader)
	c.checkSetMirrors(root.reader)
	c.readInvited(root)
	if err := root.finish(); err != nil {
		return nil, err
	}
	c.keyFiles = root.keyFiles
	return c, nil
}

// decode returns the top-level table of a TOML file.
func decode(path string, raw []byte) (*table, error) {
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	text, err := fileio.DecodeText(raw)
	if err != nil {
		return nil, Faults{encodingFault(path, err)}
	}
	values := map[string]any{}
	if err := toml.Unmarshal(text, &values); err != nil {
		return nil, Faults{syntaxFault(path, text, err)}
	}
	r := &reader{locator: locate(path, text), dir: dir}
	return r.newTable(top, values), nil
}

// finish returns all the faults found, or nil.
func (r *reader) finish() error {
	r.refuseUnknownKeys()
	if len(r.faults) == 0 {
		return nil
	}
	sortByLine(r.faults)
	return r.faults
}

// ParseLink reads a file that holds one [[link]] and nothing else.
func ParseLink(path string, text []byte) (Link, error) {
	root, err := decode(path, text)
	if err != nil {
		return Link{}, err
	}
	var link Link
	if tables := root.sections("link"); len(tables) == 1 {
		scratch := &Config{Domains: map[pkt.Address]string{}}
		link = scratch.readLink(tables[0])
	} else {
		root.fault(top, `found %d [[link]] tables; `+
			`give the one that "fnsrelay init" or "fnsrelay config invite" printed on the other side`, len(tables))
	}
	return link, root.finish()
}

// looseValue matches the value on a line, even if a quote or the equals sign is
// missing.
var looseValue = regexp.MustCompile(`^\s*[^\s#=]+[\s=:]+(?:"([^"]+)"|'([^']+)'|["']?([^\s"'#]+))`)

// GuessStateDirs returns candidates for the state directory of the config at path, the
// likeliest first. It works on a config that does not load. Since the mistake may be
// in the state_dir key itself, every value in the file is a candidate, and the caller
// must check them.
func GuessStateDirs(path string) (dirs []string) {
	if c, err := Load(path); err == nil {
		dirs = append(dirs, c.StateDir)
	}
	base, _ := filepath.Abs(filepath.Dir(path))
	raw, _ := os.ReadFile(path)
	text, err := fileio.DecodeText(raw)
	if err != nil {
		text = raw
	}
	r := reader{dir: base}
	for line := range strings.Lines(string(text)) {
		if match := looseValue.FindStringSubmatch(line); match != nil {
			if dir, err := r.parsePath(strings.Join(match[1:], "")); err == nil {
				dirs = append(dirs, dir)
			}
		}
	}
	dirs = append(dirs, filepath.Join(base, DefaultStateDir))
	if filepath.Join(base, filepath.Base(path)) == ServiceConfig {
		dirs = append(dirs, ServiceStateDir)
	}
	return dirs
}
