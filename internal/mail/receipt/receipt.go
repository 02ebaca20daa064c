// Package receipt lets a publisher learn that its changes are being served
// elsewhere. Hubs batch changes anew, so a request names records and not
// messages, and a node responds once it serves those versions or newer ones.
//
// Nothing here is stored: a publisher that gets no response asks again.
package receipt

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// maxTargets keeps a request to one message.
const maxTargets = 250

// Target is a version of a record that a node should serve, or a withdrawal
// that it should have carried out.
type Target struct {
	Name change.Name `json:"name"`
	Key  []byte      `json:"key,omitempty"` // the network key, where that signs it
	Rank []byte      `json:"rank"`
	// Withdrawal is the rank of a statement. Rank is then one that no record
	// has, so that an older node, which ignores this field, confirms nothing.
	Withdrawal []byte `json:"withdrawal,omitempty"`
	// Restoration is the rank of the statement that brought the record back. A
	// request may arrive before that statement, and must then not be refused. This
	// field is not signed, since it can confirm nothing.
	Restoration []byte `json:"restoration,omitempty"`
	// Cancels is the digest of the record whose timed publication the target cancels.
	// A node that has published it refuses. An older node ignores this field, so it
	// is not signed, and the requester also looks in its own store.
	Cancels []byte `json:"cancels,omitempty"`
}

// TargetOf describes a change to ask about.
func TargetOf(v *store.Version) Target {
	rank := v.Rank()
	target := Target{Name: v.Name, Rank: rank[:]}
	if record.StatementKey(v) != (change.KeyID{}) {
		target.Key = slices.Clone(v.Key[:])
	}
	if v.Form == change.Statement {
		target.Rank = bytes.Repeat([]byte{0xFF}, len(rank))
		target.Withdrawal = rank[:]
	}
	return target
}

// StatementKey returns the key under which statements about the record are held.
func (t *Target) StatementKey() (key change.KeyID) {
	copy(key[:], t.Key)
	return key
}

// NoteRestoration sets Restoration from the requester's store.
func (t *Target) NoteRestoration(tx *store.Tx) {
	if s, held := tx.Index.Statement(t.Name, t.StatementKey()); held && !s.Withdrawn && t.Withdrawal == nil {
		rank := s.Rank()
		t.Restoration = rank[:]
	}
}

// AwaitsRestoration reports whether the responder's store has yet to get that statement.
func (t *Target) AwaitsRestoration(tx *store.Tx) bool {
	s, _ := tx.Index.Statement(t.Name, t.StatementKey())
	rank := s.Rank()
	return bytes.Compare(rank[:], t.Restoration) < 0
}

// isValid checks the sizes of a Target that another node has sent.
func (t *Target) isValid() bool {
	const maxName, rankSize = 255, len(store.Rank{})
	_, err := change.ParseArea(t.Name.Area().String())
	validName := err == nil && len(t.Name) <= maxName
	validKey := t.Key == nil || len(t.Key) == len(change.KeyID{})
	validWithdrawal := t.Withdrawal == nil || len(t.Withdrawal) == rankSize
	return validName && validKey && validWithdrawal && len(t.Rank) == rankSize && len(t.Restoration) <= rankSize
}

// message is the body of a request and, without Records, of its response.
type message struct {
	ID      string   `json:"id"`
	Records []Target `json:"records,omitempty"`
	// Signed, in a request, says that the requester can tell a refusal from a receipt.
	Signed bool `json:"signed,omitempty"`

	Refusal   string `json:"refusal,omitempty"`
	Key       []byte `json:"key,omitempty"`
	Signature []byte `json:"signature,omitempty"`
}

// signedText binds a response to the whole request, which a hop could have cut short.
func (request *message) signedText(refusal string) []byte {
	text := fmt.Appendf(nil, "fnsrelay receipt 1\n%s\n", request.ID)
	for _, t := range request.Records {
		text = fmt.Appendf(text, "%s %x %x %x\n", t.Name, t.Key, t.Rank, t.Withdrawal)
	}
	return fmt.Appendf(text, "\n%s", refusal)
}

// Refusal is the error of a node that will not serve a change.
type Refusal string

func (r Refusal) Error() string { return string(r) }
