package intake

import (
	"bytes"
	"iter"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// WaitingRecords yields the name of each record that waits for a certificate,
// and the link that it came by.
func WaitingRecords(tx *store.Tx) iter.Seq2[change.Name, pkt.Address] {
	return func(yield func(change.Name, pkt.Address) bool) {
		for key, value := range tx.Table(waiting.pool).All() {
			if name, _, _ := bytes.Cut(key, []byte("@")); !yield(change.Name(name), store.DecodeChange(value[8:]).Trail.From) {
				return
			}
		}
	}
}

// Orphans returns the statements that need signing again.
func Orphans(tx *store.Tx) (statements []store.Version) {
	for key := range orphans(tx).All() {
		cut := len(key) - len(change.KeyID{})
		if v, ok := tx.Statement(change.Name(key[:cut]), change.KeyID(key[cut:])); ok {
			statements = append(statements, v)
		}
	}
	return statements
}
