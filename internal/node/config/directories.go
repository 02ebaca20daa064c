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
	place   place
	role    string
	written bool
}

func (c *Config) directories() []directory {
	dirs := []directory{
		{c.StateDir, "state_dir", "the state directory", true},
		{c.Spool.Inbound, "spool.inbound", "the inbound", true},
		{c.Spool.Outbound, "spool.outbound", "the outbound", true},
		{c.Spool.Foreign, "spool.foreign", "the directory for foreign mail", true},
	}
	for i, source := range c.Sources {
		dirs = append(dirs, directory{source.Path, sourcePlace(i).key("path"), "a source", false})
	}
	for i, mirror := range c.Mirrors {
		if mirror.Bucket == nil {
			dirs = append(dirs, directory{mirror.Path, mirrorPlace(i).key("path"), "a mirror", true})
		}
	}
	return dirs
}

func networkPlace(i int) place { return top.key("network").item(i) }
func sourcePlace(i int) place  { return top.key("source").item(i) }
func mirrorPlace(i int) place  { return top.key("mirror").item(i) }
func linkPlace(i int) place    { return top.key("link").item(i) }

// checkDirectories refuses a directory with two uses. One that does not exist
// passes: it may be on a disk that is mounted later.
func (c *Config) checkDirectories(r *reader) {
	uses := map[string]directory{}
	for _, dir := range c.directories() {
		if dir.path == "" {
			continue
		}
		if info, err := os.Stat(dir.path); err == nil && !info.IsDir() {
			r.fault(dir.place, "%s is a file; name a directory", dir.path)
		}
		resolved := resolve(dir.path)
		if other, taken := uses[resolved]; taken {
			r.fault(dir.place, "%s is already %s; give each a directory of its own", dir.path, other.role)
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
