package intake

import (
	"crypto"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Withdraw takes the record held under name out of service everywhere. It signs
// with the first of the keys that the record's network lists. If the record was
// withdrawn by a key that is no longer listed, that statement is signed again.
func (in *Intake) Withdraw(tx *store.Tx, name fnsl.Name, keys []crypto.Signer) Result {
	v, ok := recordOrWithdrawal(tx, change.Name(name))
	if !ok {
		return Result{Label: string(name), Outcome: Refused, Reason: "this node holds no such record"}
	}
	result := Result{Label: string(name), Version: v, Outcome: Applied}
	last, hasStatement := tx.Index.Statement(v.Name, record.StatementKey(&v))
	var err error
	switch {
	case !v.Withdrawn:
		err = in.issueStatement(tx, &v, withdrawal, keys)
	case hasStatement && orphans(tx).Get(orphanKey(&last)) != nil:
		err = in.sign(tx, restated(&last), keys)
	default:
		result.Outcome = Duplicate
		return result
	}
	if err != nil {
		result.Outcome = Refused
		result.Reason = err.Error()
		return result
	}
	tx.Stats.Add(store.Totals{Applied: 1})
	return result
}

// CanWithdraw reports whether the store has a record of that name, or its withdrawal.
func CanWithdraw(tx *store.Tx, name fnsl.Name) bool {
	_, found := recordOrWithdrawal(tx, change.Name(name))
	return found
}

// recordOrWithdrawal returns the record under name, or else its withdrawal, which
// is all that a node holds if it joined after the record was withdrawn.
func recordOrWithdrawal(tx *store.Tx, name change.Name) (store.Version, bool) {
	if v, ok := tx.Index.Record(name); ok {
		return v, true
	}
	v, ok := tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
	return v, ok && v.Withdrawn
}

// statementKind says what a statement does to its record.
type statementKind int

const (
	withdrawal statementKind = iota
	restoration
)

// issueStatement signs and applies the next statement about a record. Its counter
// follows the clock, so that it outranks those that a wiped store has forgotten.
func (in *Intake) issueStatement(tx *store.Tx, v *store.Version, kind statementKind, keys []crypto.Signer) error {
	statement := publisher.Statement{
		Name:     fnsl.Name(v.Name),
		Key:      fnsl.KeyID(record.StatementKey(v)),
		UID:      record.UID(v),
		Counter:  uint64(max(1, in.now().UnixMilli())),
		Withdraw: kind == withdrawal,
	}
	if last, ok := tx.Index.Statement(v.Name, record.StatementKey(v)); ok && last.Serial == v.Serial {
		statement.Counter = max(statement.Counter, last.Counter+1)
	}
	return in.sign(tx, statement, keys)
}

// restated returns a statement with the same meaning as v that ranks just above it.
// A later statement about the record, still on its way here, will outrank both.
func restated(v *store.Version) publisher.Statement {
	return publisher.Statement{
		Name:     fnsl.Name(v.Name),
		Key:      fnsl.KeyID(v.Key),
		UID:      record.UID(v),
		Counter:  v.Counter + 1,
		Withdraw: v.Withdrawn,
	}
}

func (in *Intake) sign(tx *store.Tx, statement publisher.Statement, keys []crypto.Signer) error {
	key, err := in.trust.Signer(statement.Name.Network(), keys)
	if err != nil {
		return err
	}
	body, err := statement.SignWith(key)
	if err != nil {
		return err
	}
	before := tx.Log.Head()
	signed := change.Change{Form: change.Statement, Body: body}
	in.judgeStatement(tx, record.VersionOfStatement(statement), signed)
	tx.Priority.AddAfter(before)
	// A bootstrapping node that has published would be taken for the first node of
	// its network, which has nothing to catch up with.
	if !tx.Generation().Bootstrapping {
		NotePublished(tx, change.Name(statement.Name).Area())
	}
	return nil
}
