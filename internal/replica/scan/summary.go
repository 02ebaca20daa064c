package scan

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// summarize gives each directory among the items an identity that changes whenever
// anything below it does. The stat cache can then vouch for a whole directory, and
// its pages need not be read.
func (l *Listing) summarize(items []item) {
	for i := range items {
		if dir := &items[i]; dir.children != nil && !dir.isPartial {
			l.summarize(*dir.children)
			dir.identity, dir.cacheable = l.identityOfAll(*dir.children)
		}
	}
}

func (l *Listing) identityOfAll(items []item) (identity uint64, cacheable bool) {
	hash := sha256.New()
	var encoded []byte
	for i := range items {
		it := &items[i]
		// The time of a hard link depends on its other names, which may be elsewhere.
		isSettled := it.cacheable && !it.hasOtherNames
		if !isSettled && it.kind != tree.Symlink {
			return 0, false
		}
		encoded = append(encoded[:0], byte(it.kind))
		encoded = append(append(encoded, it.name...), 0)
		encoded = append(append(encoded, it.target...), 0)
		encoded = binary.BigEndian.AppendUint64(encoded, it.identity)
		if l.options.Archive {
			encoded = append(encoded, 1)
			encoded = binary.BigEndian.AppendUint32(encoded, uint32(it.mode))
			encoded = binary.BigEndian.AppendUint64(encoded, uint64(it.modified))
		}
		hash.Write(encoded)
	}
	return binary.BigEndian.Uint64(hash.Sum(nil)), true
}
