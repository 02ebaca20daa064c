package store

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// LeafBits is the finest division of an area's digest: 4,096 buckets.
const LeafBits = 12

// SlotHash is a short name for a slot that is the same on every node.
type SlotHash uint64

// Bucket returns which of 1<<bits buckets the slot falls in.
func (h SlotHash) Bucket(bits int) int { return int(h >> (64 - bits)) }

// SlotHash returns the start of the SHA-256 of the version's slot.
func (v *Version) SlotHash() SlotHash { return SlotHash(hash64(v.slot())) }

// hash returns what the version adds to the digest of its area.
func (v *Version) hash(slot SlotHash) uint64 {
	rank := v.Rank()
	var buffer [8 + len(rank)]byte
	data := binary.BigEndian.AppendUint64(buffer[:0], uint64(slot))
	data = append(data, rank[:]...)
	return hash64(data)
}

func hash64(data []byte) uint64 {
	sum := sha256.Sum256(data)
	return binary.BigEndian.Uint64(sum[:])
}

// appendDigestKey appends the key of the counter that v's hash is added to. Each
// signing key has counters of its own, so that a change of key rewrites none.
func appendDigestKey(b []byte, a change.Area, v *Version, slot SlotHash) []byte {
	b = append(b, digestCounter...)
	b = append(b, a...)
	b = append(b, byte(v.Form))
	if v.Form == change.Record {
		b = append(b, v.Key[:]...)
	}
	return binary.BigEndian.AppendUint16(b, uint16(slot.Bucket(LeafBits)))
}

// Digest sums the hashes of the sendable versions of an area in 1<<bits buckets,
// and counts those versions. Its cost does not depend on that count.
func (c *Counts) Digest(a change.Area, bits int) (sums []uint64, count int) {
	sums = make([]uint64, 1<<bits)
	for rest, leaf := range c.tx.counters.under([]byte(digestCounter + a)) {
		isRecord := change.Form(rest[0]) == change.Record
		if isRecord && !c.tx.Keys.isCurrent(a, change.KeyID(rest[1:])) {
			continue
		}
		leafNumber := binary.BigEndian.Uint16(rest[len(rest)-2:])
		sums[leafNumber>>(LeafBits-bits)] += leaf.second
		count += int(leaf.first)
	}
	return sums, count
}
