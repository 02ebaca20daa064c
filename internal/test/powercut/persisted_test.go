package powercut

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// A persistedTree knows which part of a real directory tree would outlive a power
// cut: each file's content as of its last sync, and each directory's entries as
// of its own.
type persistedTree struct {
	root   string
	inodes map[uint64]*inode
}

type inode struct {
	open *os.File // so that its number is not reused
	mode fs.FileMode

	entries map[string]*inode
	content []byte
	target  string // of a symbolic link, which is on disk with its name
	// committed marks a database. It changes only in a commit, so the file as it
	// stands is what was synced, and content need not hold a copy.
	committed bool
	// syncFailed is set by a failed fsync. The kernel then drops the dirty pages,
	// so a second fsync succeeds and writes nothing.
	syncFailed bool
}

// newPersistedTree starts with an empty directory.
func newPersistedTree(root string) *persistedTree {
	return &persistedTree{root: root, inodes: map[uint64]*inode{}}
}

func (p *persistedTree) close() {
	for _, n := range p.inodes {
		_ = n.open.Close()
	}
}

// at returns what path names now, or nil.
func (p *persistedTree) at(path string) *inode {
	info, err := os.Lstat(path)
	if err != nil {
		return nil
	}
	number := info.Sys().(*syscall.Stat_t).Ino
	// A symbolic link cannot be held open, so its number may come again.
	var target string
	if info.Mode()&fs.ModeSymlink != 0 {
		target, _ = os.Readlink(path)
	}
	if known := p.inodes[number]; target != "" && (known == nil || known.target != target) {
		p.inodes[number] = &inode{mode: info.Mode(), target: target}
	} else if known == nil || known.target != target {
		open, err := os.Open(path)
		if err != nil {
			return nil
		}
		p.inodes[number] = &inode{open: open, mode: info.Mode(), entries: map[string]*inode{}}
	}
	return p.inodes[number]
}

func (n *inode) read() []byte {
	content := make([]byte, must(n.open.Stat()).Size())
	must(io.ReadFull(io.NewSectionReader(n.open, 0, int64(len(content))), content))
	return content
}

func (p *persistedTree) syncFile(path string) { p.at(path).sync() }

func (n *inode) sync() {
	if !n.syncFailed && !n.committed && n.target == "" {
		n.content = n.read()
	}
}

// syncDir returns the entries that it has put on disk.
func (p *persistedTree) syncDir(dir string) map[string]*inode {
	entries := p.at(dir).entries
	clear(entries)
	for _, entry := range must(os.ReadDir(dir)) {
		if n := p.at(filepath.Join(dir, entry.Name())); n != nil {
			entries[entry.Name()] = n
		}
	}
	return entries
}

func (p *persistedTree) syncEntry(path string) {
	dir, name := p.at(filepath.Dir(path)), filepath.Base(path)
	if dir == nil {
		return
	}
	dir.entries[name] = p.at(path)
	if dir.entries[name] == nil {
		delete(dir.entries, name)
	}
}

func (p *persistedTree) syncAllDirs() { p.syncBelow(p.root, func(*inode) {}) }
func (p *persistedTree) syncAll()     { p.syncBelow(p.root, (*inode).sync) }

// syncBelow syncs a directory and all those below it, and visits their files.
func (p *persistedTree) syncBelow(dir string, visitFile func(*inode)) {
	for name, n := range p.syncDir(dir) {
		if n.mode.IsDir() {
			p.syncBelow(filepath.Join(dir, name), visitFile)
		} else {
			visitFile(n)
		}
	}
}

// dropUnsynced makes the tree what is on disk. Directories stay in place: a mirror
// would take a new one for a reason to start again, and so hide any loss.
func (p *persistedTree) dropUnsynced() {
	p.restoreDir(p.root, p.at(p.root))
	p.syncAllDirs()
}

func (p *persistedTree) restoreDir(path string, dir *inode) {
	for _, entry := range must(os.ReadDir(path)) {
		child := filepath.Join(path, entry.Name())
		if n := p.at(child); n != dir.entries[entry.Name()] || !n.intact() {
			check(os.RemoveAll(child))
		}
	}
	for name, n := range dir.entries {
		child := filepath.Join(path, name)
		switch {
		case n.mode.IsDir():
			check(os.MkdirAll(child, n.mode.Perm()))
			p.restoreDir(child, n)
		case p.at(child) == nil && n.target != "":
			check(os.Symlink(n.target, child))
		case p.at(child) == nil:
			p.restoreFile(child, n)
		}
	}
}

func (n *inode) intact() bool {
	return n.mode.IsDir() || n.target != "" || n.committed || string(n.read()) == string(n.content)
}

func (p *persistedTree) restoreFile(path string, n *inode) {
	content := n.content
	if n.committed {
		content = n.read()
	}
	check(os.WriteFile(path, content, 0o600))
	check(os.Chmod(path, n.mode.Perm()))
	restored := p.at(path)
	restored.content = content
	restored.committed = n.committed
}
