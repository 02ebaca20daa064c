package toss

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Parts wait in a pool for each link, so that no link can spoil or crowd out
// another's. A key is a set and an index; a value is the Unix time and a packet
// of one message.
const (
	maxPartCount = 10_000
	maxPartSize  = 96 << 10 // we write 60,000 bytes, and tossers add lines
	maxPartBytes = 128 << 20
	partLife     = 7 * 24 * time.Hour
)

// set identifies the parts of one body: its hash and their number.
type set [len(wire.Hash{}) + 2]byte

func setOf(part wire.Part) set {
	return set(binary.BigEndian.AppendUint16(part.Hash[:], uint16(part.Total)))
}

func (s set) key(index int) []byte { return binary.BigEndian.AppendUint16(s[:], uint16(index)) }

func (s set) total() int { return int(binary.BigEndian.Uint16(s[len(wire.Hash{}):])) }

func (s set) forget(pool *store.Table) {
	for index := 1; index <= s.total(); index++ {
		pool.Delete(s.key(index))
	}
}

func partsOf(tx *store.Tx, link pkt.Address) *store.Table {
	return tx.Table("parts from " + link.String())
}

// joinParts stores the parts and shelves each body that they complete. It
// returns the sets to forget once those bodies are on disk.
func (s *sorter) joinParts() (finished []set, err error) {
	if len(s.parts) == 0 {
		return nil, nil
	}
	var sets []set
	parts := map[set][]mail{}
	for _, item := range s.parts {
		id := setOf(item.Part)
		if parts[id] = append(parts[id], item); len(parts[id]) == 1 {
			sets = append(sets, id)
		}
	}
	sets = slices.DeleteFunc(sets, func(id set) bool {
		joined := s.joinParcel(parts[id])
		if joined {
			finished = append(finished, id) // an earlier copy may have left some parts
		}
		return joined
	})
	var full error
	err = s.Store.Update(func(tx *store.Tx) error {
		pool := partsOf(tx, s.link.Address)
		for _, id := range sets {
			first := parts[id][0]
			if holds(tx, first) {
				s.report.Add(intake.Result{Label: first.messages[0].Subject, Outcome: intake.Duplicate})
				// At once, or a file that waits for room might never get this room.
				id.forget(pool)
			} else if err := s.storeParts(pool, id, parts[id]); err != nil {
				full = err
			} else if s.join(pool, id, first) {
				finished = append(finished, id)
			}
		}
		return nil
	})
	return finished, errors.Join(err, full)
}

// holds spots a late copy of a part, which would otherwise start a set that
// never ends. The subject is only a hint: the hash decides.
func holds(tx *store.Tx, item mail) bool {
	v, ok := tx.Index.Record(change.Name(item.messages[0].Subject))
	return ok && wire.HashOf(tx.Log.Change(&v).Body) == item.Part.Hash
}

func (s *sorter) storeParts(pool *store.Table, id set, items []mail) error {
	// A set that is begun may go some way past the limit, or a pool full of
	// halves could never drain.
	limit := 1
	for range pool.Under(id[:]) {
		limit = 2
		break
	}
	for _, item := range items {
		if pool.Len() >= limit*maxPartCount || pool.Size() >= int64(limit)*maxPartBytes {
			return fmt.Errorf("too many split records from %s are unfinished; toss the bundles that they lack", s.link.Address)
		}
		packet, err := wire.Pack(s.header, item.messages...)
		if err != nil {
			return err
		}
		pool.Put(id.key(item.Part.Index), append(binary.BigEndian.AppendUint64(nil, uint64(s.Now().Unix())), packet...))
	}
	return nil
}

func (s *sorter) join(pool *store.Table, id set, like mail) (complete bool) {
	var packets [][]byte
	for _, value := range pool.Under(id[:]) {
		packets = append(packets, value[8:])
	}
	if len(packets) < id.total() {
		return false
	}
	whole := mail{Payload: wire.Payload{Topic: like.Topic}, area: like.area}
	for _, packet := range packets {
		for m, err := range wire.Unpack(packet) {
			if err != nil {
				continue // the hash will not match
			}
			whole.messages = append(whole.messages, m)
			if payload, _ := wire.Decode(m); len(whole.Body) <= wire.MaxBodySize {
				whole.Body = append(whole.Body, payload.Body...)
			}
		}
	}
	switch {
	case len(whole.Body) > wire.MaxBodySize:
		s.refuse(fmt.Errorf("its parts add up to more than %d bytes", wire.MaxBodySize), whole.messages...)
	case wire.HashOf(whole.Body) != like.Part.Hash:
		s.refuse(errors.New("its parts do not match their hash: one was altered on the way"), whole.messages...)
	default:
		s.shelve(whole)
	}
	return true
}

func (s *sorter) forgetParts(sets []set) error {
	if len(sets) == 0 {
		return nil
	}
	return s.Store.Update(func(tx *store.Tx) error {
		pool := partsOf(tx, s.link.Address)
		for _, id := range sets {
			id.forget(pool)
		}
		return nil
	})
}

// lastArrivals returns when each unfinished set last got a part.
func lastArrivals(pool *store.Table) map[set]int64 {
	last := map[set]int64{}
	for key, value := range pool.All() {
		last[set(key)] = max(last[set(key)], int64(binary.BigEndian.Uint64(value)))
	}
	return last
}

// Unfinished counts the split bodies from a link that lack a part.
func Unfinished(tx *store.Tx, link pkt.Address) int { return len(lastArrivals(partsOf(tx, link))) }

// ExpireParts gives up on the sets that have had no new part for a week, and
// counts them. Reconciliation fetches the record again if it is still wanted.
func ExpireParts(tx *store.Tx, link pkt.Address, now time.Time) {
	pool := partsOf(tx, link)
	last := lastArrivals(pool)
	stale := map[set]bool{}
	pool.DeleteWhere(func(key, _ []byte) bool {
		if now.Sub(time.Unix(last[set(key)], 0)) > partLife {
			stale[set(key)] = true
		}
		return stale[set(key)]
	})
	tx.Stats.Add(store.Totals{Dropped: uint64(len(stale))})
}
