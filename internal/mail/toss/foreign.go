package toss

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Limits on the folder for foreign mail.
const (
	maxForeignFiles = 10_000
	maxForeignBytes = 1 << 30
)

// repack puts some of the packet's messages under its header, in a packet
// named after its content, so that tossing the file again adds nothing.
func (s *sorter) repack(messages []*pkt.Message) (name string, content []byte, err error) {
	content, err = wire.Pack(s.header, messages...)
	return nameAfter(content), content, err
}

func nameAfter(content []byte) string {
	hash := wire.HashOf(content)
	return bundle.PacketName(binary.BigEndian.Uint32(hash[:]))
}

// deliverAreaFixReplies hands the replies of the link's AreaFix robot to Link.AreaFix, and
// removes those that it takes from the foreign mail.
func (s *sorter) deliverAreaFixReplies() (err error) {
	s.foreign = slices.DeleteFunc(s.foreign, func(m *pkt.Message) (taken bool) {
		_, isEchomail := m.Area()
		from, _ := s.addresses(m)
		if err == nil && !isEchomail && from == s.link.Address {
			taken, err = s.link.AreaFix.Take(m)
		}
		if taken {
			s.report.Netmail++
		}
		return taken
	})
	return err
}

// keepForeign leaves mail that is not ours where a real tosser can read it.
func (s *sorter) keepForeign() error {
	if len(s.foreign) == 0 {
		return nil
	}
	dir := s.ForeignDir
	name, content, err := s.repack(s.foreign)
	if err != nil {
		return err
	}
	if err := durable.MkdirAll(dir, 0o770); err != nil {
		return err
	}
	if files, size := ForeignUsage(dir); files >= maxForeignFiles || size >= maxForeignBytes {
		return fmt.Errorf("%s is full of mail that is not fnsrelay's; have a tosser read it, or delete it", dir)
	}
	for {
		path := filepath.Join(dir, name)
		err := durable.CreateFile(path, content, 0o660)
		if errors.Is(err, fs.ErrExist) {
			if there, _ := os.ReadFile(path); !bytes.Equal(there, content) {
				// Another packet has this name, so derive the next one from it.
				name = nameAfter([]byte(name))
				continue
			}
			err = durable.SyncDir(dir)
		}
		if err == nil {
			s.report.Foreign += len(s.foreign)
		}
		return err
	}
}

// ForeignUsage returns the number and total size of the files in the folder for foreign mail.
func ForeignUsage(dir string) (files int, size int64) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !durable.IsTemp(entry.Name()) {
			files++
			size += info.Size()
		}
	}
	return files, size
}
