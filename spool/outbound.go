package spool

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// An Outbound is a Binkley-style outbound, which it can share with other
// tossers and mailers. Mail is filed under the address of the next hop, whose
// domain counts only if [Outbound.SetDomain] gave it. It is safe for concurrent
// use, and holds an address's .bsy flag only for the length of a call.
type Outbound struct {
	// Log, unless it is nil, reports other programs' files that were delivered
	// but could not be cleared away. Set it before the first use.
	Log *slog.Logger

	dir       string
	zone      uint16
	elsewhere map[pkt.Address]string // the directories of addresses in other domains

	mu    sync.Mutex
	locks map[stem]*sync.Mutex
	spent map[listedFile]Item // delivered files that we are not allowed to remove
}

type listedFile struct {
	stem stem
	path string
}

// A File is something to send.
type File struct {
	Name    string
	Content []byte
}

// NewOutbound returns the outbound that keeps mail for zone in dir, and mail
// for other zones beside it in dir.002 and so on. Directories are created as
// they are needed.
func NewOutbound(dir string, zone uint16) *Outbound {
	// Other programs read the paths in flow files from another working directory.
	if absolute, err := filepath.Abs(dir); err == nil {
		dir = absolute
	}
	return &Outbound{
		dir:       dir,
		zone:      zone,
		elsewhere: map[pkt.Address]string{},
		locks:     map[stem]*sync.Mutex{},
		spent:     map[listedFile]Item{},
	}
}

// lockFor returns the mutex of an address. It makes our own goroutines wait for each
// other, where the .bsy flag alone would give them ErrBusy.
func (o *Outbound) lockFor(s stem) *sync.Mutex {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.locks[s] == nil {
		o.locks[s] = new(sync.Mutex)
	}
	return o.locks[s]
}

func (o *Outbound) withFlag(s stem, work func() error) error {
	lock := o.lockFor(s)
	lock.Lock()
	defer lock.Unlock()
	lower, err := s.raiseFlag()
	if err != nil {
		return err
	}
	defer lower()
	return work()
}

// Add stores files and lists them, in order, to be sent and then deleted. It
// fails with [io/fs.ErrExist] if one of the names is already waiting for that
// address, and with [ErrBusy]. After an error, add all of the files again.
func (o *Outbound) Add(to pkt.Address, flavour Flavour, files ...File) error {
	if _, known := flavours[flavour]; !known {
		return fmt.Errorf("unknown flavour %d", int(flavour))
	}
	for _, file := range files {
		if !listable(file.Name) {
			return fmt.Errorf("cannot send a file as %q: use a plain name, with no directory, leading dot, "+
				"space or control character", file.Name)
		}
	}
	if len(files) == 0 {
		return nil
	}
	s := o.stem(to)
	return o.withFlag(s, func() error { return s.add(s.flow(flavour), files) })
}

func listable(name string) bool {
	return name != "" && name[0] != '.' &&
		!strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r == '/' })
}

// add stores files and lists them in a flow file. No file is listed before it is
// complete and on disk. The first two of these steps run concurrently, because
// their syncs are most of the time that sending a single change takes.
//
//	each file: write draft, fsync, rename; then fsync folder
//	flow file: write draft, fsync
//	flow file: rename, fsync directory
func (s stem) add(flow string, files []File) error {
	var added []flowLine
	for _, file := range files {
		added = append(added, ownLine(s.pathOf(file)))
	}
	var placed int
	outcome := make(chan error, 1)
	go func() {
		var err error
		placed, err = s.store(files)
		outcome <- err
	}()
	stored := sync.OnceValue(func() error { return <-outcome })
	err := s.list(flow, added, stored)
	if stored() == nil && isOffLimits(err) {
		// We may not write that flow file. Mailers also read one with its extension in
		// upper case, so use that.
		extension := filepath.Ext(flow)
		err = s.list(strings.TrimSuffix(flow, extension)+strings.ToUpper(extension), added, stored)
	}
	if err = cmp.Or(stored(), err); err != nil {
		for _, line := range added[:placed] {
			_ = durable.Remove(line.path)
		}
	}
	return err
}

func (s stem) pathOf(file File) string { return filepath.Join(s.folder(), file.Name) }

func (s stem) store(files []File) (placed int, err error) {
	for i, file := range files {
		content := bytes.NewReader(file.Content)
		if err := writeAtomically(s.folder(), s.pathOf(file), content, durable.RenameNew); err != nil {
			return i, err
		}
	}
	return len(files), durable.SyncDir(s.folder())
}

func (s stem) list(flow string, added []flowLine, stored func() error) error {
	lines, err := readFlow(flow)
	if err != nil {
		return err
	}
	lines = withoutPaths(lines, added)
	lines = s.tidy(lines)
	lines = appendLines(lines, added)
	return s.writeFlowBy(flow, lines, func(draft, path string) error {
		if err := stored(); err != nil {
			return err
		}
		return replaceShared(draft, path)
	})
}

// withoutPaths drops what is left of earlier files that had the names of the new ones.
func withoutPaths(lines, added []flowLine) []flowLine {
	return slices.DeleteFunc(lines, func(line flowLine) bool {
		return slices.ContainsFunc(added, func(a flowLine) bool { return a.path == line.path })
	})
}
