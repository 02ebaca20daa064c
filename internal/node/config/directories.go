package config

import (
	"os"
	"path/filepath"
	"slices"
)

// Where the Debian package and its systemd unit keep things.
const (
	ServiceUser     = "fnsrelay"
	ServiceConfig   = "/etc/fnsrelay/fnsrelay.toml"
	ServiceStateDir = "/var/lib/fnsrelay"
	ServiceDataDir  = "/srv/fnsrelay" // for mirrors and sources
)

// A directory is one that the node uses.
type directory struct {
	path    string
	keyPath keyPath
	role    string // what it is for, as messages name it
	written bool   // the daemon writes to it
}

func (c *Config) directories() []directory {
	dirs := []directory{
		{path: c.StateDir, keyPath: "state_dir", role: "the state directory", written: true},
		{path: c.Spool.Inbound, keyPath: "spool.inbound", role: "the inbound", written: true},
		{path: c.Spool.Outbound, keyPath: "spool.outbound", role: "the outbound", written: true},
		{path: c.Spool.Foreign, keyPath: "spool.foreign", role: "the directory for foreign mail", written: true},
	}
	for i, source := range c.Sources {
		dirs = append(dirs, directory{path: source.Path, keyPath: sourceEntry(i).key("path"), role: "a source"})
	}
	for i, mirror := range c.Mirrors {
		if mirror.Bucket == nil {
			dirs = append(dirs, directory{
				path:    mirror.Path,
				keyPath: mirrorEntry(i).key("path"),
				role:    "a mirror",
				written: true,
			})
		}
	}
	return dirs
}

// checkDirectories refuses a directory with two uses. One that does not exist
// passes: it may be on a disk that is mounted later.
func (c *Config) checkDirectories(r *reader) {
	uses := map[string]directory{}
	for _, dir := range c.directories() {
		if dir.path == "" {
			continue
		}
		if info, err := os.Stat(dir.path); err == nil && !info.IsDir() {
			r.fault(dir.keyPath, "%s is a file; name a directory", dir.path)
		}
		resolved := resolve(dir.path)
		if other, taken := uses[resolved]; taken {
			r.fault(dir.keyPath, "%s is already %s; give each a directory of its own", dir.path, other.role)
		}
		uses[resolved] = dir
	}
}

// resolve follows the symbolic links in as much of path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolve(parent), filepath.Base(path))
	}
	return path
}

// within reports whether path is dir or lies below it.
func within(path, dir string) bool {
	relative, err := filepath.Rel(resolve(dir), resolve(path))
	return err == nil && filepath.IsLocal(relative)
}

// IsInSource reports whether the absolute dir is a source or lies below one.
func (c *Config) IsInSource(dir string) bool {
	return slices.ContainsFunc(c.Sources, func(source Source) bool { return within(dir, source.Path) })
}
