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

// A body that is too large for one message travels in parts. They wait in a store
// table until all have arrived. Each link has its own table, so that no link can
// corrupt or crowd out another's parts. A key is a splitID and the part's index. A
// value is the Unix time of arrival, followed by a packet of one message.
const (
	maxPartCount = 10_000
	maxPartSize  = 96 << 10 // we write 60,000 bytes, and tossers add lines
	maxPartBytes = 128 << 20
	partLife     = 7 * 24 * time.Hour

	timestampSize = 8 // of the time at the start of a value
)

// A splitID identifies a split body by its hash and its number of parts.
type splitID [len(wire.Hash{}) + 2]byte

func splitIDOf(part wire.Part) splitID {
	return splitID(binary.BigEndian.AppendUint16(part.Hash[:], uint16(part.Total)))
}

func (id splitID) key(index int) []byte { return binary.BigEndian.AppendUint16(id[:], uint16(index)) }

func (id splitID) total() int { return int(binary.BigEndian.Uint16(id[len(wire.Hash{}):])) }

func (id splitID) forget(table *store.Table) {
	for index := 1; index <= id.total(); index++ {
		table.Delete(id.key(index))
	}
}

func partsOf(tx *store.Tx, link pkt.Address) *store.Table {
	return tx.Table("parts from " + link.String())
}

// joinParts stores the parts, and queues each body that they complete. It returns the
// bodies whose parts can be deleted once the bodies are on disk.
func (s *sorter) joinParts() (finished []splitID, err error) {
	if len(s.parts) == 0 {
		return nil, nil
	}
	var ids []splitID
	parts := map[splitID][]inboundItem{}
	for _, item := range s.parts {
		id := splitIDOf(item.Part)
		if len(parts[id]) == 0 {
			ids = append(ids, id)
		}
		parts[id] = append(parts[id], item)
	}
	ids = slices.DeleteFunc(ids, func(id splitID) bool {
		joined := s.joinObjectBatch(parts[id])
		if joined {
			finished = append(finished, id) // an earlier copy may have left some parts
		}
		return joined
	})
	var fullErr error
	err = s.Store.Update(func(tx *store.Tx) error {
		table := partsOf(tx, s.link.Address)
		for _, id := range ids {
			first := parts[id][0]
			if isStored(tx, first) {
				s.report.Add(intake.Result{Label: first.messages[0].Subject, Outcome: intake.Duplicate})
				// Delete the parts now. If the table is full, the toss fails before
				// forgetParts runs, and this room would never be freed.
				id.forget(table)
				continue
			}
			if err := s.storeParts(table, id, parts[id]); err != nil {
				fullErr = err
				continue
			}
			if s.join(table, id, first) {
				finished = append(finished, id)
			}
		}
		return nil
	})
	return finished, errors.Join(err, fullErr)
}

// isStored reports whether the store already has the record that item is a part of. A
// late duplicate of one part would otherwise wait for parts that never come. The
// subject only says where to look; the hash decides.
func isStored(tx *store.Tx, item inboundItem) bool {
	v, ok := tx.Index.Record(change.Name(item.messages[0].Subject))
	return ok && wire.HashOf(tx.Log.Change(&v).Body) == item.Part.Hash
}

func (s *sorter) storeParts(table *store.Table, id splitID, items []inboundItem) error {
	// A body that already has parts here gets twice the limit. Otherwise a table full
	// of incomplete bodies could never complete any of them.
	limit := 1
	for range table.Under(id[:]) {
		limit = 2
		break
	}
	for _, item := range items {
		if table.Len() >= limit*maxPartCount || table.Size() >= int64(limit)*maxPartBytes {
			return fmt.Errorf("too many split records from %s are unfinished; toss the bundles that they lack",
				s.link.Address)
		}
		packet, err := wire.Pack(s.header, item.messages...)
		if err != nil {
			return err
		}
		value := binary.BigEndian.AppendUint64(nil, uint64(s.Now().Unix()))
		value = append(value, packet...)
		table.Put(id.key(item.Part.Index), value)
	}
	return nil
}

// join assembles a body if the table has all its parts, and queues or refuses it. The
// topic, area and hash are taken from like, which is any one of the parts.
func (s *sorter) join(table *store.Table, id splitID, like inboundItem) (complete bool) {
	var packets [][]byte
	for _, value := range table.Under(id[:]) {
		packets = append(packets, value[timestampSize:])
	}
	if len(packets) < id.total() {
		return false
	}
	whole := inboundItem{Payload: wire.Payload{Topic: like.Topic}, area: like.area}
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
		s.enqueue(whole)
	}
	return true
}

func (s *sorter) forgetParts(ids []splitID) error {
	if len(ids) == 0 {
		return nil
	}
	return s.Store.Update(func(tx *store.Tx) error {
		table := partsOf(tx, s.link.Address)
		for _, id := range ids {
			id.forget(table)
		}
		return nil
	})
}

// lastArrivals returns when each unfinished body last got a part.
func lastArrivals(table *store.Table) map[splitID]int64 {
	last := map[splitID]int64{}
	for key, value := range table.All() {
		id := splitID(key)
		arrived := int64(binary.BigEndian.Uint64(value))
		last[id] = max(last[id], arrived)
	}
	return last
}

// Unfinished counts the split bodies from a link that lack a part.
func Unfinished(tx *store.Tx, link pkt.Address) int { return len(lastArrivals(partsOf(tx, link))) }

// ExpireParts drops the bodies that have had no new part for a week, and counts them.
// Reconciliation fetches a record again if it is still wanted.
func ExpireParts(tx *store.Tx, link pkt.Address, now time.Time) {
	table := partsOf(tx, link)
	last := lastArrivals(table)
	stale := map[splitID]bool{}
	table.DeleteWhere(func(key, _ []byte) bool {
		id := splitID(key)
		if now.Sub(time.Unix(last[id], 0)) > partLife {
			stale[id] = true
		}
		return stale[id]
	})
	tx.Stats.Add(store.Totals{Dropped: uint64(len(stale))})
}

// Split describes a body that lacks a part. Its subject comes from the link and has
// not been verified.
type Split struct {
	Subject     string
	Held, Total int
}

// Splits returns the bodies that Unfinished counts.
func Splits(tx *store.Tx, link pkt.Address) (splits []Split) {
	var last splitID
	for key, value := range partsOf(tx, link).All() {
		if splitID(key) != last {
			last = splitID(key)
			split := Split{Total: last.total()}
			for m, err := range wire.Unpack(value[timestampSize:]) {
				if err == nil {
					split.Subject = m.Subject
				}
			}
			splits = append(splits, split)
		}
		splits[len(splits)-1].Held++
	}
	return splits
}
