package pack

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io/fs"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// archiveOverhead is room for a packet's end and for the ZIP around it.
const archiveOverhead = 512

// Packing is the form that a link's mail leaves in.
type Packing uint8

// The forms of mail.
const (
	Deflate Packing = iota // ZIP bundles that every tosser opens
	Zstd                   // ZIP bundles with method 93
	Bare                   // packets as they are
)

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// packets collects messages into packets of a bounded size.
type packets struct {
	header  pkt.Header
	maxSize int

	all      []*bytes.Buffer
	writer   *pkt.Writer // of the last packet
	size     int         // of the last packet
	lastSize int         // of the last message
}

func (p *packets) add(m *pkt.Message) error {
	p.lastSize = m.PackedSize()
	if err := p.reserve(p.lastSize); err != nil {
		return err
	}
	// Doubling its way up would cost a bulk copy more than composing does.
	const large, likely = 256 << 10, 4 << 20
	if buffer := p.all[len(p.all)-1]; buffer.Len() > large && buffer.Available() < large {
		buffer.Grow(min(p.maxSize-p.size, likely))
	}
	return p.writer.Write(m)
}

// reserve counts bytes toward the last packet, or a new one if they do not fit.
func (p *packets) reserve(size int) (err error) {
	if p.writer == nil || p.size+size > p.maxSize {
		if err := p.finish(); err != nil {
			return err
		}
		buffer := buffers.Get().(*bytes.Buffer)
		p.all, p.size = append(p.all, buffer), 0
		p.writer, err = pkt.NewWriter(buffer, p.header)
	}
	p.size += size
	return err
}

// hasRoom guesses that the next message is much like the last, so that a bulk
// copy does not follow each full packet with one of a single message.
func (p *packets) hasRoom() bool { return len(p.all) <= 1 && p.size+2*p.lastSize <= p.maxSize }

func (p *packets) finish() error {
	writer := p.writer
	if p.writer = nil; writer == nil {
		return nil
	}
	return writer.Close()
}

func (p *packets) release() {
	for _, buffer := range p.all {
		buffer.Reset()
		buffers.Put(buffer)
	}
}

// spool puts the load's packets in the outbound, each in a bundle of its own.
func (p *Packer) spool(l *load) error {
	if err := l.finish(); err != nil || len(l.all) == 0 {
		return err
	}
	for {
		// After a quick restart, or with the clock set back, a name may be taken.
		if err := p.spoolUnderNextNames(l); !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}

func (p *Packer) spoolUnderNextNames(l *load) error {
	files := make([]spool.File, len(l.all))
	l.spooledAs = make([]string, len(l.all))
	for i, packet := range l.all {
		var pieces []*piece
		if i == 0 {
			pieces = l.pieces
		}
		var err error
		if files[i], err = p.wrap(packet.Bytes(), pieces, l); err != nil {
			return err
		}
		l.spooledAs[i] = files[i].Name
		if !l.urgent {
			p.noteShrinkage(packet.Len()+sizeOf(pieces), len(files[i].Content))
		}
	}
	flavour := spool.Normal
	if l.urgent {
		flavour = spool.Crash
	} else if p.settings.Hold {
		flavour = spool.Hold
	}
	return p.outbound.Add(p.settings.Address, flavour, files...)
}

func (p *Packer) wrap(packet []byte, pieces []*piece, l *load) (spool.File, error) {
	now := p.now()
	packetName, bundleName := p.names.next(now, l.hasChanges, l.urgent)
	if p.settings.Packing == Bare {
		return spool.File{Name: packetName, Content: packet}, nil
	}
	method := bundle.Deflate
	if l.runBytes > len(packet)/2 {
		method = bundle.Huffman
	} else if p.settings.Packing == Zstd {
		method = bundle.Zstd
	}
	archive := bytes.NewBuffer(make([]byte, 0, (len(packet)+sizeOf(pieces))/3+archiveOverhead))
	w := bundle.NewWriter(archive, method)
	err := addPacket(w, packetName, now, packet, pieces)
	if err == nil {
		err = w.Close()
	}
	return spool.File{Name: bundleName, Content: archive.Bytes()}, err
}

func addPacket(w *bundle.Writer, name string, modified time.Time, packet []byte, pieces []*piece) error {
	if len(pieces) > 0 {
		return splice(w, name, modified, packet, pieces)
	}
	entry, err := w.Create(name, modified)
	if err == nil {
		_, err = entry.Write(packet)
	}
	return err
}

// HasChanges reports whether a spooled file may hold changes.
func HasChanges(item spool.Item) bool {
	stem, _, _ := strings.Cut(item.Name, ".")
	number, err := strconv.ParseUint(stem, 16, 32)
	return err == nil && number%2 == 0
}

// namer names files after the millisecond, which does not go back with a wipe
// or a restore as a stored counter would. The offset keeps apart the files of
// different links in one directory.
type namer struct{ offset, last int64 }

func newNamer(from, to pkt.Address) namer {
	return namer{offset: int64(crc32.ChecksumIEEE([]byte(from.String() + " " + to.String())))}
}

// next gives files of netmail alone the odd numbers, so that status can tell a
// link that lacks changes from one that only has a digest waiting.
func (n *namer) next(now time.Time, hasChanges, urgent bool) (packetName, bundleName string) {
	n.last = max(n.last+1, now.UnixMilli()+n.offset)
	if hasChanges != (n.last%2 == 0) {
		n.last++
	}
	stem := wire.OrdinaryStem(uint32(n.last))
	if urgent {
		stem = wire.UrgentStem(stem)
	}
	return bundle.PacketName(stem), bundle.Name(stem, now.Weekday(), int(n.last>>32)%10)
}
