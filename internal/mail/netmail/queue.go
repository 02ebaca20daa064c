package netmail

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

const (
	maxQueued         = 20_000
	maxQueuedBytes    = 64 << 20
	maxControlMailAge = 7 * 24 * time.Hour
)

// mailKind says whose mail an item is.
type mailKind byte

const (
	otherMail mailKind = iota // in transit, and not fnsrelay's
	controlMail
)

// A stored item is its mailKind, the Unix time at which it was queued, and a
// packet of one message.
const (
	timeOffset   = 1
	packetOffset = timeOffset + 8
)

// Queue is the netmail that waits to be packed for one link.
type Queue struct {
	tx    *store.Tx
	link  pkt.Address
	table *store.Table
}

// ItemID names an item in a Queue.
type ItemID []byte

// QueueOf returns a link's queue.
func QueueOf(tx *store.Tx, link pkt.Address) Queue {
	return Queue{tx: tx, link: link, table: tx.Table("netmail for " + link.String())}
}

// Len returns the number of messages.
func (q Queue) Len() int { return q.table.Len() }

// isFull reports whether the queue has no room for a kind of mail. Other
// people's mail has twice the limit, so that control mail cannot crowd it out.
func (q Queue) isFull(kind mailKind) bool {
	factor := 1
	if kind == otherMail {
		factor = 2
	}
	return q.Len() >= factor*maxQueued || q.table.Size() >= int64(factor)*maxQueuedBytes
}

func (q Queue) add(m *pkt.Message, kind mailKind, now time.Time) error {
	packet, err := wire.Pack(pkt.Header{From: q.link, To: q.link, Created: now}, m)
	if err != nil {
		return err
	}
	item := []byte{byte(kind)}
	item = binary.BigEndian.AppendUint64(item, uint64(now.Unix()))
	item = append(item, packet...)
	q.table.Append(item)
	q.tx.NotifyOnCommit()
	return nil
}

// Peek emits the oldest messages, up to about maxBytes, and returns their
// IDs. They stay queued until Remove.
func (q Queue) Peek(maxBytes int, emit func(*pkt.Message) error) (ids []ItemID, err error) {
	for key, item := range q.table.All() {
		for m, err := range wire.Unpack(item[packetOffset:]) {
			if err == nil {
				err = emit(m)
			}
			if err != nil {
				return nil, err
			}
		}
		ids = append(ids, bytes.Clone(key))
		maxBytes -= len(item)
		if maxBytes <= 0 {
			break
		}
	}
	return ids, nil
}

// Remove takes messages that are on disk elsewhere out of the queue.
func (q Queue) Remove(ids []ItemID) {
	for _, id := range ids {
		q.table.Delete(id)
	}
}

// Expire drops and counts control mail that has waited too long. Other mail
// never expires.
func (q Queue) Expire(now time.Time) {
	dropped := q.table.DeleteWhere(func(_, item []byte) bool {
		queued := time.Unix(int64(binary.BigEndian.Uint64(item[timeOffset:])), 0)
		return mailKind(item[0]) == controlMail && now.Sub(queued) > maxControlMailAge
	})
	q.tx.Stats.Add(store.Totals{Dropped: uint64(dropped)})
}
