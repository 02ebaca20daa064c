package toss

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/sys/fileio"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// A packet is one whose header and messages have passed the checks.
type packet struct {
	file     *File
	header   pkt.Header
	link     *Link
	messages iter.Seq2[*pkt.Message, error]
}

// check reads a packet to its end before any of it is used. A packet that turned out
// to be damaged halfway through would be partly applied, and could be neither set
// aside nor deleted.
func (t *Tosser) check(file *File, size int64, content io.Reader) (*packet, error) {
	var start bytes.Buffer
	r, err := pkt.NewReader(io.TeeReader(content, &start))
	if err != nil {
		return nil, err
	}
	p := &packet{file: file, header: r.Header()}
	if p.link, err = t.admit(file, &p.header); err != nil {
		return nil, err
	}
	p.messages, err = t.readMessages(io.MultiReader(&start, content), size)
	return p, err
}

// maxUnchecked is the size of the largest packet that is read into memory before it is
// known to be valid. A larger one is kept in a temporary file until then.
const maxUnchecked = 4 << 20

// readMessages validates a whole packet, and returns an iterator over its messages.
func (t *Tosser) readMessages(content io.Reader, size int64) (iter.Seq2[*pkt.Message, error], error) {
	if size <= maxUnchecked {
		var messages []*pkt.Message
		err := readToEnd(content, func(m *pkt.Message) { messages = append(messages, m) })
		return func(yield func(*pkt.Message, error) bool) {
			for _, m := range messages {
				if !yield(m, nil) {
					return
				}
			}
		}, err
	}
	scratch, err := fileio.Scratch(t.TempDir)
	if err != nil {
		return nil, err
	}
	defer scratch.Close()
	if err := readToEnd(io.TeeReader(content, scratch), func(*pkt.Message) {}); err != nil {
		return nil, err
	}
	raw := make([]byte, size)
	_, err = scratch.ReadAt(raw, 0)
	return wire.Unpack(raw), err
}

// readToEnd passes each message of a packet to found. Reading to the end detects any
// damage, including a wrong checksum in the enclosing archive.
func readToEnd(packet io.Reader, found func(*pkt.Message)) error {
	r, err := pkt.NewReader(packet)
	for err == nil {
		var m *pkt.Message
		if m, err = r.Next(); err == nil {
			found(m)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// admit finds the link that sent a packet, and fills in the zones that an old
// header leaves out.
func (t *Tosser) admit(file *File, header *pkt.Header) (*Link, error) {
	header.From = header.From.WithoutDomain()
	header.To = header.To.WithoutDomain()
	if header.From.Zone == 0 {
		header.From.Zone = t.likelyZone(file, header.From)
	}
	if header.To.Zone == 0 {
		header.To.Zone = t.Router.Table.Local(header.From).Zone
	}
	link := t.linkAt(header.From)
	switch {
	case !file.Link.IsZero() && header.From != file.Link:
		return nil, fmt.Errorf("the packet claims to be from %s, but %s delivered it; "+
			"if both are one system, give each address a [[link]], with the same password", header.From, file.Link)
	case link == nil && t.Router.Table.IsLocal(header.From):
		return nil, fmt.Errorf("the packet is one that this node packed for %s; toss it there", header.To)
	case link == nil:
		return nil, fmt.Errorf("the packet is from %s, which is not a link; "+
			"add a [[link]] with that address, then run \"fnsrelay bad retry\"", header.From)
	case link.PacketPassword != "" && !header.HasPassword(link.PacketPassword):
		return nil, fmt.Errorf("the packet from %s has the wrong password; "+
			"set the same packet_password on both sides", header.From)
	case link.PacketPassword == "" && file.Shared:
		return nil, fmt.Errorf("any link could have put this packet from %s in the shared inbound; "+
			"set a packet_password for that link on both sides", header.From)
	case !t.Router.Table.IsLocal(header.To):
		return nil, fmt.Errorf("the packet is addressed to %s, and this node is %s; "+
			"toss it there, or correct the sender's link", header.To, t.home())
	}
	return link, nil
}

// likelyZone guesses the zone of a sender whose header has none. It prefers the link
// that delivered the file, then a link in our own zone, then any link that fits.
func (t *Tosser) likelyZone(file *File, from pkt.Address) uint16 {
	if !file.Link.IsZero() {
		return file.Link.Zone
	}
	home := t.home().Zone
	from.Zone = home
	if t.linkAt(from) != nil {
		return home
	}
	for _, link := range t.Links {
		from.Zone = link.Address.Zone
		if from == link.Address {
			return from.Zone
		}
	}
	return home
}

func (t *Tosser) home() pkt.Address { return t.Router.Table.Addresses[0] }

func (t *Tosser) linkAt(address pkt.Address) *Link {
	if i := slices.IndexFunc(t.Links, func(l Link) bool { return l.Address == address }); i >= 0 {
		return &t.Links[i]
	}
	return nil
}
