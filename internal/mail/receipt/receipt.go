// Package receipt lets a publisher learn that its changes are being served
// elsewhere. Hubs batch changes anew, so the question names records and not
// messages, and a node answers once it serves those versions or newer ones.
//
// Nothing here is stored: a publisher that gets no answer asks again.
package receipt

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// namesPerAsk keeps a question to one message.
const namesPerAsk = 250

// Target is a version of a record that a node should serve, or a withdrawal
// that it should have carried out.
type Target struct {
	Name change.Name `json:"name"`
	Key  []byte      `json:"key,omitempty"` // the network key, where that signs it
	Rank []byte      `json:"rank"`
	// Withdrawal is the rank of a statement. Rank is then one that no record
	// has, so that a node that knows no such question confirms nothing.
	Withdrawal []byte `json:"withdrawal,omitempty"`
	// Restoration is the rank of the statement that brought the record back, which
	// a question may overtake. It is not signed, since it can confirm nothing.
	Restoration []byte `json:"restoration,omitempty"`
}

// TargetOf describes a change to ask about.
func TargetOf(v *store.Version) Target {
	rank := v.Rank()
	wanted := Target{Name: v.Name, Rank: rank[:]}
	if record.StatementKey(v) != (change.KeyID{}) {
		wanted.Key = slices.Clone(v.Key[:])
	}
	if v.Form == change.Statement {
		wanted.Rank, wanted.Withdrawal = bytes.Repeat([]byte{0xFF}, len(rank)), rank[:]
	}
	return wanted
}

// StatementKey returns the key under which statements about the record are held.
func (w *Target) StatementKey() (key change.KeyID) {
	copy(key[:], w.Key)
	return key
}

// NoteRestoration sets Restoration from the asker's store.
func (w *Target) NoteRestoration(tx *store.Tx) {
	if s, held := tx.Index.Statement(w.Name, w.StatementKey()); held && !s.Withdrawn && w.Withdrawal == nil {
		rank := s.Rank()
		w.Restoration = rank[:]
	}
}

// AwaitsRestoration reports whether the answerer's store has yet to get that statement.
func (w *Target) AwaitsRestoration(tx *store.Tx) bool {
	s, _ := tx.Index.Statement(w.Name, w.StatementKey())
	rank := s.Rank()
	return bytes.Compare(rank[:], w.Restoration) < 0
}

// letter is the body of a question and, without Records, of its answer.
type letter struct {
	ID      string   `json:"id"`
	Records []Target `json:"records,omitempty"`
	// Signed, in a question, says that the asker can tell a refusal from a receipt.
	Signed bool `json:"signed,omitempty"`

	Refusal   string `json:"refusal,omitempty"`
	Key       []byte `json:"key,omitempty"`
	Signature []byte `json:"signature,omitempty"`
}

// signedText binds an answer to the whole question, which a hop could have cut.
func (question *letter) signedText(refusal string) []byte {
	text := fmt.Appendf(nil, "fnsrelay receipt 1\n%s\n", question.ID)
	for _, w := range question.Records {
		text = fmt.Appendf(text, "%s %x %x %x\n", w.Name, w.Key, w.Rank, w.Withdrawal)
	}
	return fmt.Appendf(text, "\n%s", refusal)
}

// Refusal is the error of a node that will not serve a change.
type Refusal string

func (r Refusal) Error() string { return string(r) }
