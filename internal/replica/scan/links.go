package scan

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// LinkPolicy says what becomes of a symbolic link that can lead out of the tree.
// A link that stays inside is always carried. The zero value means LinksInside.
type LinkPolicy string

// The policies.
const (
	LinksInside LinkPolicy = "inside" // refuse it
	LinksFollow LinkPolicy = "follow" // replace it with what it leads to
	LinksKeep   LinkPolicy = "keep"   // carry it as it is
)

// ParseLinkPolicy reads the name of a policy.
func ParseLinkPolicy(text string) (LinkPolicy, error) {
	switch policy := LinkPolicy(text); policy {
	case LinksInside, LinksFollow, LinksKeep:
		return policy, nil
	}
	return "", fmt.Errorf(`%q is not a way to treat links; write "inside", "follow" or "keep"`, text)
}

var (
	errOutside  = errors.New("the link leads out of the tree")
	errDangling = errors.New("the link cannot be followed, since it leads to nothing")
	errCycle    = errors.New("the link cannot be followed, since it leads back to a directory that holds it")
)

func readLink(at location) (string, error) {
	buffer := make([]byte, tree.MaxTargetLength+1)
	length, err := unix.Readlinkat(at.fd, at.name, buffer)
	if errors.Is(err, unix.EINVAL) {
		err = unix.ENOENT // The link has just been replaced with something else.
	}
	if err != nil {
		return "", refusal{err}
	}
	target := string(buffer[:length])
	if err := tree.CheckTarget(target); err != nil {
		return "", refusal{err}
	}
	return target, nil
}

// listTop lists the top directory, or one that a link has been followed to, and
// applies the policy to the links that leave it. A link that leaves a followed
// directory is followed in turn, since in the tree it would lead somewhere else.
func (l *lister) listTop(at location, top *item, id fileID) ([]item, error) {
	if slices.Contains(l.entered, id) {
		return nil, refusal{errCycle}
	}
	l.entered = append(l.entered, id)
	defer func() { l.entered = l.entered[:len(l.entered)-1] }()

	items, err := l.list(at, top)
	if err != nil || l.options.Links == LinksKeep {
		return items, err
	}
	for _, link := range linksIn(items).Outside() {
		path := tree.Join(at.path, link)
		if l.options.Links == LinksFollow {
			siblings, index := locate(&items, link)
			err = l.follow(path, siblings, index)
		} else {
			err = l.refuse(path, errOutside)
		}
		if err != nil {
			return nil, err
		}
	}
	return items, nil
}

func linksIn(items []item) tree.Links {
	links := tree.Links{}
	walk("", items, func(dir string, it *item) bool {
		if it.kind == tree.Symlink {
			links[tree.Join(dir, it.name)] = it.target
		}
		return true
	})
	return links
}

// locate returns where the item with a path is, which must exist.
func locate(items *[]item, path string) (siblings *[]item, index int) {
	name, rest, isDeeper := strings.Cut(path, "/")
	index, _ = indexOf(*items, name)
	if !isDeeper {
		return items, index
	}
	return locate((*items)[index].children, rest)
}

// follow replaces a link among its siblings with what it leads to, or with nothing
// if that is left out.
func (l *lister) follow(path string, siblings *[]item, index int) error {
	at := location{fd: unix.AT_FDCWD, name: filepath.Join(l.dir, path), path: path}
	if err := l.checkDestination(at.name); err != nil {
		return l.handle(path, refusal{err})
	}
	l.times.unreliable = true // The directories on the way to the destination are not listed.
	l.Files--                 // The link itself has been counted.
	replacement, err := l.appendItem(nil, at, item{name: (*siblings)[index].name, followed: true})
	*siblings = slices.Replace(*siblings, index, index+1, replacement...)
	return err
}

// checkDestination refuses a link that leads to nothing, or into a secret directory.
func (l *lister) checkDestination(link string) error {
	destination, err := filepath.EvalSymlinks(link)
	if errors.Is(err, unix.EACCES) {
		return err
	} else if err != nil {
		return errDangling
	}
	if destination, err = filepath.Abs(destination); err != nil {
		return err
	}
	for dir := filepath.Dir(destination); dir != "/"; dir = filepath.Dir(dir) {
		var stat unix.Stat_t
		if unix.Stat(dir, &stat) == nil && slices.Contains(l.secrets, idOf(&stat)) {
			return errSecret
		}
	}
	return nil
}
