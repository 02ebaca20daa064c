package spool

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// expiredName is the file that counts what was removed to make room.
const expiredName = ".expired"

// Bad is a folder of bounded size for input that could not be used. Each file
// has its reason beside it, in NAME.reason. Bad is safe for concurrent use
// within one process.
type Bad struct {
	dir      string
	maxBytes int64
	maxFiles int

	mu     sync.Mutex
	items  []BadItem // oldest first
	loaded bool      // items is complete, and leftovers are gone
}

// A BadItem is a file that was set aside.
type BadItem struct {
	Name   string
	Path   string
	Size   int64
	Time   time.Time
	From   pkt.Address // the link that it came from, or zero
	Reason string

	sum string // SHA-256 of the content, in hex
}

// NewBad returns the folder in dir, which is created when it is needed. The
// limits count the files, and not their reasons.
func NewBad(dir string, maxBytes int64, maxFiles int) *Bad {
	return &Bad{dir: dir, maxBytes: maxBytes, maxFiles: maxFiles}
}

// Put sets content aside under a safe and unused form of name, with the same
// extension. Content that is already there only gets the new reason. Past a
// limit the oldest files are removed, but never the newest.
func (b *Bad) Put(name string, content io.Reader, from pkt.Address, reason string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	err := b.put(name, content, from, reason)
	if err == nil {
		err = b.expire()
	}
	if err != nil {
		b.items = nil
		b.loaded = false
	}
	return err
}

// put writes the reason before the file, so that no file is ever without one.
func (b *Bad) put(name string, content io.Reader, from pkt.Address, reason string) error {
	if err := durable.MkdirAll(b.dir, dirMode); err != nil {
		return err
	}
	if !b.loaded {
		loadErr := b.load()
		cleanErr := b.removeLeftovers()
		if err := errors.Join(loadErr, cleanErr); err != nil {
			return err
		}
		b.loaded = true
	}
	hash := sha256.New()
	draft, size, err := writeDraft(b.dir, io.TeeReader(content, hash))
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	sum := hex.EncodeToString(hash.Sum(nil))

	sameContent := func(item BadItem) bool { return item.sum == sum && exists(item.Path) }
	if i := slices.IndexFunc(b.items, sameContent); i >= 0 {
		if b.items[i].Reason != reason {
			b.items[i].Reason = reason
			err = writeNote(b.items[i])
		}
		// The earlier Put may have been interrupted before it synced the directory.
		return errors.Join(err, durable.SyncDir(b.dir))
	}

	name = b.unusedName(name)
	item := BadItem{
		Name:   name,
		Path:   filepath.Join(b.dir, name),
		Size:   size,
		Time:   time.Now(),
		From:   from,
		Reason: reason,
		sum:    sum,
	}
	if err := writeNote(item); err != nil {
		return err
	}
	if err := durable.SyncDir(b.dir); err != nil {
		return err
	}
	if err := durable.RenameNew(draft, item.Path); err != nil {
		return err
	}
	b.forget(name)
	b.items = append(b.items, item)
	return durable.SyncDir(b.dir)
}

func (b *Bad) unusedName(wanted string) string {
	name := fileio.SafeName(wanted)
	if strings.HasSuffix(name, noteExtension) {
		name += "_"
	}
	for exists(filepath.Join(b.dir, name)) {
		name = fileio.AnotherName(name)
	}
	return name
}

func (b *Bad) expire() error {
	var total int64
	for _, item := range b.items {
		total += item.Size
	}
	expired := 0
	for len(b.items) > 1 && (len(b.items) > b.maxFiles || total > b.maxBytes) {
		oldest := b.items[0]
		if exists(oldest.Path) {
			expired++
		}
		if err := b.remove(oldest.Name); err != nil {
			return err
		}
		total -= oldest.Size
	}
	if expired == 0 {
		return nil
	}
	count := fmt.Sprintln(b.Expired() + expired)
	path := filepath.Join(b.dir, expiredName)
	if err := writeAtomically(b.dir, path, strings.NewReader(count), durable.Rename); err != nil {
		return err
	}
	return durable.SyncDir(b.dir)
}

// Expired returns how many files have ever been removed to make room.
func (b *Bad) Expired() int {
	text, _ := os.ReadFile(filepath.Join(b.dir, expiredName))
	count, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return count
}

// List returns what is set aside, oldest first.
func (b *Bad) List() ([]BadItem, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.load(); err != nil {
		return nil, err
	}
	return slices.Clone(b.items), nil
}

// Remove deletes a file, by the name that List gives, and its reason.
func (b *Bad) Remove(name string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if name != filepath.Base(name) || !isBadItem(name) || !exists(filepath.Join(b.dir, name)) {
		return fmt.Errorf("nothing is set aside as %q: %w", name, fs.ErrNotExist)
	}
	return b.remove(name)
}

func (b *Bad) remove(name string) error {
	path := filepath.Join(b.dir, name)
	if err := durable.Remove(path); err != nil {
		return err
	}
	b.forget(name)
	return durable.Remove(path + noteExtension)
}

func (b *Bad) forget(name string) {
	b.items = slices.DeleteFunc(b.items, func(item BadItem) bool { return item.Name == name })
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// A note is the text beside a file that was set aside: header lines, an empty
// line, and the reason.
const noteExtension = ".reason"

func writeNote(item BadItem) error {
	note := fmt.Sprintf("Time: %s\nSHA-256: %s\n", item.Time.UTC().Format(time.RFC3339Nano), item.sum)
	if item.From != (pkt.Address{}) {
		note += fmt.Sprintf("From: %s\n", item.From)
	}
	note += "\n" + item.Reason + "\n"
	return writeAtomically(filepath.Dir(item.Path), item.Path+noteExtension, strings.NewReader(note), durable.Rename)
}

// readNote fills in what it can: a damaged note must not hide its file.
func readNote(item *BadItem) {
	note, err := os.ReadFile(item.Path + noteExtension)
	if err != nil {
		item.Reason = "no reason was recorded"
		return
	}
	header, reason, _ := strings.Cut(string(note), "\n\n")
	item.Reason = strings.TrimSuffix(reason, "\n")
	for line := range strings.SplitSeq(header, "\n") {
		key, value, _ := strings.Cut(line, ": ")
		switch key {
		case "Time":
			if t, err := time.Parse(time.RFC3339Nano, value); err == nil {
				item.Time = t
			}
		case "SHA-256":
			item.sum = value
		case "From":
			item.From, _ = pkt.ParseAddress(value)
		}
	}
}

func isBadItem(name string) bool {
	return !strings.HasPrefix(name, ".") && !strings.HasSuffix(name, noteExtension)
}

// load brings items in line with the folder, which an operator may have
// changed, and reads only the notes that it has not seen.
func (b *Bad) load() error {
	entries, err := readDir(b.dir)
	if err != nil {
		return err
	}
	known := map[string]BadItem{}
	for _, item := range b.items {
		known[item.Name] = item
	}
	var items []BadItem
	for _, entry := range entries {
		if !entry.Type().IsRegular() || !isBadItem(entry.Name()) {
			continue
		}
		item, ok := known[entry.Name()]
		if !ok {
			info, err := entry.Info()
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return err
			}
			item = BadItem{
				Name: entry.Name(),
				Path: filepath.Join(b.dir, entry.Name()),
				Size: info.Size(),
				Time: info.ModTime(),
			}
			readNote(&item)
		}
		items = append(items, item)
	}
	slices.SortStableFunc(items, func(a, b BadItem) int { return a.Time.Compare(b.Time) })
	b.items = items
	return nil
}

// removeLeftovers deletes drafts, and notes whose file is gone.
func (b *Bad) removeLeftovers() error {
	entries, err := readDir(b.dir)
	for _, entry := range entries {
		path := filepath.Join(b.dir, entry.Name())
		subject, isNote := strings.CutSuffix(path, noteExtension)
		isOrphanNote := isNote && !exists(subject)
		if isOrphanNote || strings.HasPrefix(entry.Name(), draftPrefix) {
			err = errors.Join(err, durable.Remove(path))
		}
	}
	return err
}
