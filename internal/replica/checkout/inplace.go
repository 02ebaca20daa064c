package checkout

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/format/tree"
	"github.com/fnsrelay/fnsrelay/internal/replica/treedir"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
)

const (
	// innerWorkDir holds the journal and the staged files of a mirror in place,
	// if they cannot be kept beside it.
	innerWorkDir = ".fnsrelay"
	journalFile  = "journal"
	stagingDir   = "staging"
)

// InPlace is a mirror that is a plain directory. It keeps its inode, and the
// files that no release has named. One goroutine at a time may change it.
type InPlace struct {
	Mirror Mirror

	updates       atomic.Uint64 // counts their starts and ends, so it is odd during one
	failed        atomic.Bool   // an update has failed, so the journal may not be on disk
	compactedSize int64         // of the journal, when this process last rewrote it
}

// Updates returns a value for IsChangedSince.
func (p *InPlace) Updates() uint64 { return p.updates.Load() }

// IsChangedSince reports whether an update has run at any time since a call of Updates.
func (p *InPlace) IsChangedSince(updates uint64) bool {
	return updates%2 == 1 || p.updates.Load() != updates
}

// State is what is at the path of a mirror in place.
type State struct {
	Shown Tree // the last release that was written whole
	// Unfinished says that the mirror may differ from Shown in any way, or is
	// still a link. The next Update puts that right.
	Unfinished bool

	isLink bool
}

func (m Mirror) innerJournal() journal {
	return journal(filepath.Join(string(m), innerWorkDir, journalFile))
}

func (m Mirror) outerJournal() journal { return journal(filepath.Join(m.trees(), journalFile)) }

// journal returns the journal that applies to the mirror. Its file may not exist.
func (m Mirror) journal() journal {
	if m.hasInnerWorkDir() && exists(string(m.innerJournal())) {
		return m.innerJournal()
	}
	return m.outerJournal()
}

// hasInnerWorkDir is false for a link or a directory that another user has put
// in the mirror under that name.
func (m Mirror) hasInnerWorkDir() bool {
	var stat unix.Stat_t
	if !isDir(string(m)) || unix.Lstat(filepath.Join(string(m), innerWorkDir), &stat) != nil {
		return false
	}
	isPrivateDir := stat.Mode&(unix.S_IFMT|0o777) == unix.S_IFDIR|0o700
	return isPrivateDir && int(stat.Uid) == os.Geteuid()
}

func isDir(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.IsDir()
}

// IsInPlace reports whether the mirror is a directory that InPlace has written.
func (m Mirror) IsInPlace() bool { return isDir(string(m)) && exists(string(m.journal())) }

// IsClaimed reports whether the node's journal, link or record of a withdrawal is
// to be found at the mirror's path.
func (m Mirror) IsClaimed() bool {
	return exists(string(m.journal())) || m.isOwnLink(string(m)) || m.withdrawalMarker() != ""
}

// State returns ErrForeign if there are files at the path that have not been adopted.
func (p *InPlace) State() (State, error) {
	m := p.Mirror
	info, err := os.Lstat(string(m))
	isAbsent := errors.Is(err, fs.ErrNotExist)
	if err != nil && !isAbsent {
		return State{}, err
	}
	if !isAbsent && !info.IsDir() {
		shown, err := m.Shown()
		if errors.Is(err, ErrForeign) {
			err = fmt.Errorf("%s is not a directory, which in_place needs; move it aside, "+
				"or if it is a link, set mirror to where it leads", m)
		}
		return State{Shown: shown, Unfinished: true, isLink: true}, err
	}

	shown, isFinished, err := m.journal().finished()
	if errors.Is(err, fs.ErrNotExist) {
		if !isAbsent && m.HasFiles() {
			return State{}, m.errForeign()
		}
		return State{Shown: m.withdrawal(), Unfinished: true}, nil
	}
	if err == nil && !isFinished {
		_, shown, err = m.journal().read()
	}
	return State{Shown: shown, Unfinished: isAbsent || !isFinished || p.failed.Load()}, err
}

// Update is a release to write into a mirror in place.
type Update struct {
	Objects tree.Source
	Release *release.Signed // it must have passed tree.Survey
	// Shown is the release that State names, or nil if its objects are not here.
	Shown *release.Signed
	// Distrust reads every file, rather than only following the difference from Shown.
	Distrust bool
}

// Update makes the mirror show a release, and returns once that is on disk. If
// it fails before the journal is written, the mirror is as it was.
//
//	stage and sync the new content, append to the journal, add new names, sync,
//	rename over changed files, sync, remove, sync, append to the journal
func (p *InPlace) Update(ctx context.Context, state State, u Update) error {
	p.updates.Add(1)
	defer p.updates.Add(1)
	if state.isLink {
		if err := p.replaceLink(state.Shown, u); err != nil {
			return err
		}
	}
	if !exists(string(p.Mirror)) {
		defer p.removeIfUnclaimed()
	}
	if err := makeDir(string(p.Mirror), 0o755); err != nil {
		return err
	}
	top, err := treedir.Open(string(p.Mirror))
	if err != nil {
		return err
	}
	defer top.Close()

	former := p.Mirror.journal()
	j, err := p.chooseJournal(u)
	if err != nil {
		return err
	}
	isFull := u.Distrust || u.Shown == nil || state.Unfinished || j != former
	var owned pathSet
	if isFull {
		if owned, _, err = former.read(); err != nil {
			return err
		}
	}
	plan, err := makePlan(ctx, top, u, owned)
	if err != nil {
		return err
	}

	staging := filepath.Join(filepath.Dir(string(j)), stagingDir)
	a := &applier{plan: plan, top: top, stagingPath: staging, syncsEverything: isFull}
	defer a.close()
	if err := a.stage(ctx, u.Objects); err != nil {
		return err
	}

	p.failed.Store(true)
	if err := p.begin(j, state.Shown, owned, plan.named); err != nil {
		return err
	}
	if err := a.commit(); err != nil {
		return err
	}
	if err := j.add(appendShown(appendPaths(nil, wordDrop, plan.removals), newTree(u.Release))); err != nil {
		return err
	}
	p.failed.Store(false)
	return nil
}

// removeIfUnclaimed removes the empty directory that a failed first update has left.
func (p *InPlace) removeIfUnclaimed() {
	if !p.Mirror.IsInPlace() {
		_ = os.Remove(string(p.Mirror))
	}
}

// begin records that an update starts, and the paths that it adds. owned is nil
// unless the journal has to be written anew.
func (p *InPlace) begin(j journal, shown Tree, owned pathSet, named []string) (err error) {
	const slack = 1 << 20
	begin := []byte(wordBegin + "\n")
	if owned == nil && j.size() < 2*p.compactedSize+slack {
		return j.add(append(appendPaths(nil, wordAdd, named), begin...))
	}
	if owned == nil {
		if owned, _, err = j.read(); err != nil {
			return err
		}
	}
	for _, path := range named {
		owned[path] = true
	}
	// An earlier attempt may have made the journal's directory and failed to sync it.
	workDir := filepath.Dir(string(j))
	if err := durable.SyncDir(filepath.Dir(workDir)); err != nil {
		return err
	}
	err = j.rewrite(owned, shown, begin)
	p.compactedSize = j.size()
	return err
}

// chooseJournal returns where the journal is to be written, and makes its
// directory. That is beside the mirror, out of its readers' sight, unless files
// cannot be renamed from there into the mirror.
func (p *InPlace) chooseJournal(u Update) (journal, error) {
	m := p.Mirror
	if m.journal() == m.outerJournal() && dirIDOf(string(m)).Device == m.ParentID().Device {
		err := m.makeTrees()
		if err == nil && canRename(m.trees(), string(m)) {
			return m.outerJournal(), nil
		}
		isForbidden := errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
		if err != nil && !isForbidden {
			return "", err
		}
	}
	inner := filepath.Join(string(m), innerWorkDir)
	if clash, err := tree.Find(u.Objects, u.Release.Root, innerWorkDir); err != nil {
		return "", err
	} else if clash != nil {
		return "", fmt.Errorf("the release has the name %s, which this mirror needs for itself; exclude it", innerWorkDir)
	}
	if err := makeDir(inner, 0o700); err != nil {
		return "", err
	}
	if !m.hasInnerWorkDir() {
		return "", fmt.Errorf("%s is not this node's own directory; remove it", inner)
	}
	return m.innerJournal(), nil
}

// canRename reports whether files can be renamed from one directory to another.
func canRename(from, to string) bool {
	if dirIDOf(from).Device != dirIDOf(to).Device {
		return false
	}
	// Two mounts of one filesystem have the same device. Linux tells them apart
	// before it looks for the file, so there need not be one.
	const absent = "/.fnsrelay-absent"
	err := syscall.Rename(from+absent, to+absent)
	return !errors.Is(err, syscall.EXDEV) && unix.Access(from, unix.W_OK) == nil
}

// replaceLink turns a linked mirror into one in place, by putting the directory
// of the shown tree where the link is.
func (p *InPlace) replaceLink(shown Tree, u Update) error {
	m := p.Mirror
	if !shown.HasFiles() {
		return durable.Remove(string(m)) // It leads nowhere.
	}
	owned, err := m.pathsOf(shown, u)
	if err != nil {
		return err
	}
	if err := m.outerJournal().rewrite(owned, shown, []byte(wordBegin+"\n")); err != nil {
		return err
	}
	// A directory must be writable to be moved to another parent.
	if info, err := os.Lstat(m.path(shown)); err == nil && info.IsDir() {
		_ = os.Chmod(m.path(shown), info.Mode()|0o200)
	}
	if err := durable.Exchange(m.path(shown), string(m)); err != nil {
		return fmt.Errorf("%w; remove the link, and the directory is written anew", err)
	}
	return m.Sync()
}

// pathsOf returns the paths of a linked mirror's tree. Without its release, all
// that is in it counts, since a linked mirror keeps nothing of other programs.
func (m Mirror) pathsOf(shown Tree, u Update) (pathSet, error) {
	owned := pathSet{}
	if u.Shown != nil {
		return owned, eachPath(u.Objects, "", u.Shown.Root, func(path string) { owned[path] = true })
	}
	top := m.path(shown)
	return owned, filepath.WalkDir(top, func(fullPath string, entry fs.DirEntry, err error) error {
		path, isBelow := strings.CutPrefix(fullPath, top+"/")
		if err != nil || !isBelow {
			return err
		}
		if entry.IsDir() {
			path += "/"
		}
		owned[path] = true
		return nil
	})
}

// Prune removes the trees that are left from the mirror's time as a link, once
// their readers have had time to leave, or else at once. It waits for the first
// update to finish, until which a power cut could bring the link back.
func (p *InPlace) Prune(now time.Time, atOnce bool) error {
	if state, _ := p.State(); state.Unfinished || !p.Mirror.IsInPlace() {
		return nil
	}
	entries, _ := os.ReadDir(p.Mirror.trees()) // A mirror in place need not have any.
	var errs []error
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		t, isTree := parseTree(name)
		switch {
		case !isTree:
		case atOnce || !exists(p.Mirror.path(t)):
			errs = append(errs, p.Mirror.remove(t))
		default:
			errs = append(errs, p.Mirror.retire(t, now))
		}
	}
	return errors.Join(errs...)
}
