package inspect

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Netmail is a message that a person, or a program other than fnsrelay, has written to
// the node. All of its text is the sender's, and unchecked.
type Netmail struct {
	Path     string      `json:"path"` // of the packet that holds it
	Received time.Time   `json:"received"`
	From     pkt.Address `json:"from"`
	FromName string      `json:"from_name"`
	ToName   string      `json:"to_name"`
	Subject  string      `json:"subject"`
	Text     string      `json:"text"`
}

// Mailbox finds the netmail in the folder for foreign mail. It is safe for concurrent use.
type Mailbox struct {
	Dir  string
	Home pkt.Address // the node's address

	mu sync.Mutex
	// counts has the number of netmails in each packet. The tosser never changes a
	// packet, so each is read once.
	counts map[string]int
}

// Read returns all the netmail, oldest first. If a packet cannot be read, it returns
// the rest along with the error.
func (b *Mailbox) Read() ([]Netmail, error) {
	paths, err := b.packets()
	errs := []error{err}
	var all []Netmail
	for _, path := range paths {
		found, err := b.readPacket(path)
		all = append(all, found...)
		errs = append(errs, err)
	}
	slices.SortStableFunc(all, func(x, y Netmail) int { return x.Received.Compare(y.Received) })
	return all, errors.Join(errs...)
}

// Count returns how much netmail there is. It passes over what cannot be read.
func (b *Mailbox) Count() (total int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	paths, _ := b.packets()
	counts := make(map[string]int, len(paths))
	for _, path := range paths {
		count, known := b.counts[path]
		if !known {
			found, _ := b.readPacket(path)
			count = len(found)
		}
		counts[path] = count
		total += count
	}
	b.counts = counts
	return total
}

func (b *Mailbox) packets() (paths []string, err error) {
	entries, err := os.ReadDir(b.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if entry.Type().IsRegular() && strings.EqualFold(filepath.Ext(entry.Name()), ".pkt") {
			paths = append(paths, filepath.Join(b.Dir, entry.Name()))
		}
	}
	return paths, err
}

func (b *Mailbox) readPacket(path string) (found []Netmail, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	r, err := pkt.NewReader(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return found, nil
		}
		if err != nil {
			return found, fmt.Errorf("%s: %w", path, err)
		}
		if _, isEchomail := m.Area(); isEchomail {
			continue
		}
		from, _ := m.Addresses(r.Header(), b.Home)
		decode := decoderFor(m)
		found = append(found, Netmail{
			Path:     path,
			Received: info.ModTime(),
			From:     from,
			FromName: decode(m.FromName),
			ToName:   decode(m.ToName),
			Subject:  decode(m.Subject),
			Text:     decode(m.Body()),
		})
	}
}
