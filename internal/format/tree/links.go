package tree

import (
	"maps"
	"slices"
	"strings"
)

// Links holds the target of every symbolic link in a tree, by the link's path.
type Links map[string]string

// ReadLinks returns the links of a tree that has passed Survey. It reads only
// the directories that have links in or below them.
func ReadLinks(source Source, root Ref) (Links, error) {
	links := Links{}
	return links, links.read(source, "", root)
}

func (links Links) read(source Source, path string, dir Ref) error {
	if dir.Features&HasSymlinks == 0 {
		return nil
	}
	return Open(source, dir).Each(func(e *Entry) error {
		switch e.Kind {
		case Symlink:
			links[Join(path, e.Name)] = e.Target
		case Directory:
			return links.read(source, Join(path, e.Name), e.Ref)
		}
		return nil
	})
}

// Outside returns the sorted paths of the links that are absolute or can lead out
// of the tree, by themselves or through other links. A link that leaves the tree
// and comes back is among them, since the tree has another name on each mirror.
func (links Links) Outside() []string {
	r := resolver{links: links, resolved: make(map[string]destination, len(links))}
	var outside []string
	for _, path := range slices.Sorted(maps.Keys(links)) {
		if r.resolve(path).isOutside {
			outside = append(outside, path)
		}
	}
	return outside
}

// destination is where a link leads.
type destination struct {
	path      string // in the tree; nothing need be there
	isOutside bool
	isLoop    bool
}

// resolver follows links as the system does, each one once. It takes every name
// that is not a link for a directory, so that a link which dangles today cannot
// lead out once somebody has made the directory.
type resolver struct {
	links    Links
	resolved map[string]destination
}

func (r *resolver) resolve(link string) destination {
	if known, ok := r.resolved[link]; ok {
		return known
	}
	// A link that is met again before it is resolved leads to itself.
	r.resolved[link] = destination{isLoop: true}
	end := r.follow(parentOf(link), r.links[link])
	r.resolved[link] = end
	return end
}

// follow returns where a target leads from a directory.
func (r *resolver) follow(path, target string) destination {
	if strings.HasPrefix(target, "/") {
		return destination{isOutside: true}
	}
	for name := range strings.SplitSeq(target, "/") {
		switch {
		case name == "", name == ".":
			continue
		case name == ".." && path == "":
			return destination{isOutside: true}
		case name == "..":
			path = parentOf(path)
			continue
		}
		path = Join(path, name)
		if len(path) > MaxPathLength+MaxTargetLength {
			// This bounds the work. What is not followed to its end is not trusted.
			return destination{isOutside: true}
		}
		if _, isLink := r.links[path]; isLink {
			end := r.resolve(path)
			if end.isOutside || end.isLoop {
				return end
			}
			path = end.path
		}
	}
	return destination{path: path}
}

func parentOf(path string) string {
	slash := strings.LastIndexByte(path, '/')
	return path[:max(slash, 0)]
}
