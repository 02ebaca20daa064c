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
	// Grow a large buffer in one step. In a bulk copy, repeated doubling would cost
	// more than composing the messages does.
	const large = 256 << 10
	const likely = 4 << 20
	buffer := p.all[len(p.all)-1]
	if buffer.Len() > large && buffer.Available() < large {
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
		p.all = append(p.all, buffer)
		p.size = 0
		p.writer, err = pkt.NewWriter(buffer, p.header)
	}
	p.size += size
	return err
}

// hasRoom reports whether another message is likely to fit in the first packet.
// It assumes that the next is much like the last, so that a bulk copy does not
// follow each full packet with one that holds a single message.
func (p *packets) hasRoom() bool { return len(p.all) <= 1 && p.size+2*p.lastSize <= p.maxSize }

// finish closes the last packet.
func (p *packets) finish() error {
	if p.writer == nil {
		return nil
	}
	err := p.writer.Close()
	p.writer = nil
	return err
}

func (p *packets) release() {
	for _, buffer := range p.all {
		buffer.Reset()
		buffers.Put(buffer)
	}
}

// spool puts the pass's packets in the outbound, each in a bundle of its own.
func (p *Packer) spool(ps *pass) error {
	if err := ps.finish(); err != nil {
		return err
	}
	if len(ps.all) == 0 {
		return nil
	}
	for {
		// After a quick restart, or with the clock set back, a name may be taken.
		if err := p.spoolUnderNextNames(ps); !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
}

func (p *Packer) spoolUnderNextNames(ps *pass) error {
	files := make([]spool.File, len(ps.all))
	ps.spooledAs = make([]string, len(ps.all))
	for i, packet := range ps.all {
		var segments []*segment
		if i == 0 {
			segments = ps.segments
		}
		file, err := p.wrap(packet.Bytes(), segments, ps)
		if err != nil {
			return err
		}
		files[i] = file
		ps.spooledAs[i] = file.Name
		if !ps.urgent {
			p.noteCompression(packet.Len()+sizeOf(segments), len(file.Content))
		}
	}
	flavour := spool.Normal
	if ps.urgent {
		flavour = spool.Crash
	} else if p.settings.Hold {
		flavour = spool.Hold
	}
	return p.outbound.Add(p.settings.Address, flavour, files...)
}

// wrap names a packet and, unless the link takes bare packets, puts it in a bundle.
func (p *Packer) wrap(packet []byte, segments []*segment, ps *pass) (spool.File, error) {
	now := p.now()
	packetName, bundleName := p.names.next(now, ps.hasChanges, ps.urgent)
	if p.settings.Packing == Bare {
		return spool.File{Name: packetName, Content: packet}, nil
	}
	method := bundle.Deflate
	likelySize := (len(packet) + sizeOf(segments)) / 3
	if ps.blockBytes > len(packet)/2 {
		method = bundle.Huffman // Blocks are compressed already; only their base64 can shrink.
		likelySize = len(packet) / 5 * 4
	} else if p.settings.Packing == Zstd {
		method = bundle.Zstd
	}
	archive := bytes.NewBuffer(make([]byte, 0, likelySize+archiveOverhead))
	w := bundle.NewWriter(archive, method)
	err := addPacket(w, packetName, now, packet, segments)
	if err == nil {
		err = w.Close()
	}
	return spool.File{Name: bundleName, Content: archive.Bytes()}, err
}

func addPacket(w *bundle.Writer, name string, modified time.Time, packet []byte, segments []*segment) error {
	if len(segments) > 0 {
		return splice(w, name, modified, packet, segments)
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

// namer names files after the current millisecond. A stored counter would repeat
// after a wipe or a restore. The offset keeps apart the files of different links
// in one directory.
type namer struct{ offset, last int64 }

func newNamer(from, to pkt.Address) namer {
	link := from.String() + " " + to.String()
	return namer{offset: int64(crc32.ChecksumIEEE([]byte(link)))}
}

// next returns the names for the next file. A file with changes gets an even number
// and one with only netmail an odd one, so that status can tell a link that lacks
// changes from one that only has a digest waiting.
func (n *namer) next(now time.Time, hasChanges, urgent bool) (packetName, bundleName string) {
	n.last = max(n.last+1, now.UnixMilli()+n.offset)
	isEven := n.last%2 == 0
	if isEven != hasChanges {
		n.last++
	}
	stem := wire.OrdinaryStem(uint32(n.last))
	if urgent {
		stem = wire.UrgentStem(stem)
	}
	return bundle.PacketName(stem), bundle.Name(stem, now.Weekday(), int(n.last>>32)%10)
}
