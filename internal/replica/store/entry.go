package store

import (
	"encoding/binary"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Entry is a change as the log holds it.
type Entry struct {
	Version
	Change change.Change
	Stored time.Time // shown to operators; it plays no part in ordering
}

func (e *Entry) encode() []byte {
	b := make([]byte, 0, len(e.Change.Body)+256)
	b = appendText(b, string(e.Name))
	b = e.appendTo(b)
	b = appendTime(b, e.Stored)
	return seal(AppendChange(b, e.Change))
}

func decodeEntry(value []byte) Entry {
	d := decoder(unseal(value))
	return Entry{
		Version: d.version(change.Name(d.text())),
		Stored:  d.time(),
		Change:  DecodeChange(d),
	}
}

// AppendChange encodes a change, for the log or for a Table.
func AppendChange(b []byte, c change.Change) []byte {
	b = append(b, byte(c.Form))
	b = appendText(b, c.MsgID)
	b = appendAddress(b, c.Trail.From)
	b = appendNetNodes(b, c.Trail.SeenBy)
	b = appendNetNodes(b, c.Trail.Path)
	return append(b, c.Body...)
}

// DecodeChange undoes AppendChange. The Body is part of b. Call it only inside a
// transaction, which turns its panic on damaged input into an error.
func DecodeChange(b []byte) change.Change {
	d := decoder(b)
	var c change.Change
	c.Form = change.Form(d.byte())
	c.MsgID = d.text()
	c.Trail.From = d.address()
	c.Trail.SeenBy = d.netNodes()
	c.Trail.Path = d.netNodes()
	c.Body = d
	return c
}

func appendText(b []byte, text string) []byte {
	b = binary.AppendUvarint(b, uint64(len(text)))
	return append(b, text...)
}

func appendTime(b []byte, t time.Time) []byte {
	return binary.AppendUvarint(b, uint64(t.UnixMilli()))
}

func appendAddress(b []byte, a pkt.Address) []byte {
	for _, part := range [...]uint16{a.Zone, a.Net, a.Node, a.Point} {
		b = binary.AppendUvarint(b, uint64(part))
	}
	return b
}

func appendNetNodes(b []byte, list []pkt.NetNode) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, n := range list {
		b = binary.BigEndian.AppendUint16(b, n.Net)
		b = binary.BigEndian.AppendUint16(b, n.Node)
	}
	return b
}

// decoder is the unread rest of a stored value.
type decoder []byte

func (d *decoder) take(size int) []byte {
	if size < 0 || size > len(*d) {
		panic(corruption("a value is cut short"))
	}
	taken := (*d)[:size]
	*d = (*d)[size:]
	return taken
}

func (d *decoder) number() uint64 {
	number, size := binary.Uvarint(*d)
	if size <= 0 {
		panic(corruption("a value holds a bad number"))
	}
	d.take(size)
	return number
}

func (d *decoder) byte() byte { return d.take(1)[0] }

func (d *decoder) text() string {
	length := int(d.number())
	return string(d.take(length))
}

func (d *decoder) time() time.Time { return time.UnixMilli(int64(d.number())) }

func (d *decoder) address() pkt.Address {
	return pkt.Address{
		Zone:  uint16(d.number()),
		Net:   uint16(d.number()),
		Node:  uint16(d.number()),
		Point: uint16(d.number()),
	}
}

func (d *decoder) netNodes() []pkt.NetNode {
	raw := d.take(4 * int(d.number()))
	if len(raw) == 0 {
		return nil
	}
	list := make([]pkt.NetNode, len(raw)/4)
	for i := range list {
		list[i].Net = binary.BigEndian.Uint16(raw[4*i:])
		list[i].Node = binary.BigEndian.Uint16(raw[4*i+2:])
	}
	return list
}
