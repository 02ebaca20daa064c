package spool

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// emptyPacketSize is that of a header and an end mark.
const emptyPacketSize = 60

// An Item is a file that waits in the outbound.
type Item struct {
	Name    string // to send it under
	Path    string
	Size    int64
	ModTime time.Time
	Flavour Flavour
	Foreign bool // another program put it there, not Add

	disposal disposal
	control  bool // a packet or a poll flag, which no flow file lists
}

func (i Item) describes(info fs.FileInfo) bool {
	return info != nil && info.Size() == i.Size && info.ModTime().Equal(i.ModTime)
}

// A Survey is all that a mailer needs to know of one address's outbound.
type Survey struct {
	// Items can be sent. They are in sending order, and each file is there once.
	Items []Item
	// Polls are the flow files that ask for a call and list nothing. They are
	// not to be sent: give them to Done once there has been a session.
	Polls []Item
	// Unreadable has an error for each file that is passed over for that reason.
	Unreadable []error
}

// Survey returns what waits for an address. It fails only if the directory
// cannot be read, and takes no lock.
func (o *Outbound) Survey(to pkt.Address) (Survey, error) { return o.survey(o.stem(to)) }

// Pending returns what can be sent to an address, in sending order and each
// file once, whichever program put it there. It takes no lock.
func (o *Outbound) Pending(to pkt.Address) ([]Item, error) {
	found, err := o.Survey(to)
	return found.Items, err
}

// Own is Pending without the files of other programs.
func (o *Outbound) Own(to pkt.Address) ([]Item, error) {
	items, err := o.Pending(to)
	return ownOf(items), err
}

func ownOf(items []Item) []Item {
	return slices.DeleteFunc(items, func(item Item) bool { return item.Foreign })
}

func (o *Outbound) survey(s stem) (found Survey, err error) {
	controls, err := s.controls()
	for _, c := range controls {
		if c.packet {
			found.addPacket(c)
		} else {
			found.addFlow(s, c)
		}
	}
	seen := map[string]bool{}
	isRedundant := func(item Item) bool {
		again := seen[item.Path]
		seen[item.Path] = true
		return again || item.Foreign && o.isSpent(s, item)
	}
	found.Items = slices.DeleteFunc(found.Items, isRedundant)
	found.Polls = slices.DeleteFunc(found.Polls, isRedundant)
	return found, err
}

// An owner says which program put a file in the outbound.
type owner int

const (
	thisProgram owner = iota
	otherProgram
)

func (found *Survey) addPacket(c control) {
	item, ok := found.look(c.path, c.flavour, otherProgram)
	if !ok || item.Size <= emptyPacketSize {
		return
	}
	// The packet is sent under a name that changes exactly when the file does.
	sum := crc32.ChecksumIEEE(fmt.Append(nil, c.path, item.Size, item.ModTime.UnixNano()))
	item.Name = fmt.Sprintf("%08x.pkt", sum)
	item.disposal = remove
	item.control = true
	found.Items = append(found.Items, item)
}

func (found *Survey) addFlow(s stem, c control) {
	// Stat the file before reading it, so that Done can tell if a line was added since.
	flow, ok := found.look(c.path, c.flavour, otherProgram)
	if !ok {
		return
	}
	lines, err := readFlow(c.path)
	if err != nil {
		found.Unreadable = append(found.Unreadable, err)
		return
	}
	if allDone(lines) && int64(len(formatFlow(lines))) == flow.Size && c.flavour != Hold {
		flow.disposal = remove
		flow.control = true
		found.Polls = append(found.Polls, flow)
	}
	for _, line := range lines {
		if line.done {
			continue
		}
		path, ours := s.resolve(c.path, line.path)
		by := otherProgram
		if ours {
			by = thisProgram
		}
		item, ok := found.look(path, c.flavour, by)
		alreadySent := line.disposal == truncate && item.Size == 0
		if ok && !alreadySent {
			item.disposal = line.disposal
			found.Items = append(found.Items, item)
		}
	}
}

// look returns the item for path, and whether there is a file there that we may read.
func (found *Survey) look(path string, flavour Flavour, by owner) (Item, bool) {
	foreign := by == otherProgram
	info, err := statRegular(path)
	if info != nil && foreign && errors.Is(unix.Access(path, unix.R_OK), fs.ErrPermission) {
		err = &fs.PathError{Op: "read", Path: path, Err: unix.EACCES}
	}
	if err != nil {
		found.Unreadable = append(found.Unreadable, err)
	}
	if err != nil || info == nil {
		return Item{}, false
	}
	item := Item{
		Name:    filepath.Base(path),
		Path:    path,
		Size:    info.Size(),
		ModTime: info.ModTime(),
		Flavour: flavour,
		Foreign: foreign,
	}
	return item, true
}

// Open opens an item for sending. It fails with [ErrBusy], since the flag's
// owner may be writing or sending the file, and with [fs.ErrNotExist] if the
// file is no longer as Pending saw it.
func (o *Outbound) Open(to pkt.Address, item Item) (*os.File, error) {
	if err := o.stem(to).checkFlags(); err != nil {
		return nil, err
	}
	f, err := os.Open(item.Path)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && !item.describes(info) {
		err = fmt.Errorf("%s has changed: %w", item.Path, fs.ErrNotExist)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}
