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
	maxQueued       = 20_000
	maxQueuedBytes  = 64 << 20
	controlMailLife = 7 * 24 * time.Hour
)

// An item is a byte that says whose mail it is, the Unix time, and a packet of
// one message.
const (
	otherMail byte = iota // in transit, and not fnsrelay's
	controlMail
	packetOffset = 1 + 8
)

// Queue is the netmail that waits to be packed for one link.
type Queue struct {
	tx   *store.Tx
	link pkt.Address
	pool *store.Table
}

// ItemID names an item in a Queue.
type ItemID []byte

// QueueOf returns a link's queue.
func QueueOf(tx *store.Tx, link pkt.Address) Queue {
	return Queue{tx, link, tx.Table("netmail for " + link.String())}
}

// Len returns the number of messages.
func (q Queue) Len() int { return q.pool.Len() }

// full leaves other people's mail room that control mail cannot take.
func (q Queue) full(whose byte) bool {
	shares := 1
	if whose == otherMail {
		shares = 2
	}
	return q.Len() >= shares*maxQueued || q.pool.Size() >= int64(shares)*maxQueuedBytes
}

func (q Queue) add(m *pkt.Message, whose byte, now time.Time) error {
	packet, err := wire.Pack(pkt.Header{From: q.link, To: q.link, Created: now}, m)
	if err != nil {
		return err
	}
	q.pool.Append(append(binary.BigEndian.AppendUint64([]byte{whose}, uint64(now.Unix())), packet...))
	q.tx.NotifyOnCommit()
	return nil
}

// Peek emits the oldest messages, up to about maxBytes, and returns their
// tickets. They stay queued until Remove.
func (q Queue) Peek(maxBytes int, emit func(*pkt.Message) error) (tickets []ItemID, err error) {
	for key, item := range q.pool.All() {
		for m, err := range wire.Unpack(item[packetOffset:]) {
			if err == nil {
				err = emit(m)
			}
			if err != nil {
				return nil, err
			}
		}
		tickets = append(tickets, bytes.Clone(key))
		if maxBytes -= len(item); maxBytes <= 0 {
			break
		}
	}
	return tickets, nil
}

// Remove takes messages that are on disk elsewhere out of the queue.
func (q Queue) Remove(tickets []ItemID) {
	for _, ticket := range tickets {
		q.pool.Delete(ticket)
	}
}

// Expire drops and counts control mail that has grown stale. Other mail
// never expires.
func (q Queue) Expire(now time.Time) {
	dropped := q.pool.DeleteWhere(func(_, item []byte) bool {
		queued := time.Unix(int64(binary.BigEndian.Uint64(item[1:])), 0)
		return item[0] == controlMail && now.Sub(queued) > controlMailLife
	})
	q.tx.Stats.Add(store.Totals{Dropped: uint64(dropped)})
}
