package intake

import (
	"crypto/ed25519"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Withdraw takes the record held under name out of service everywhere, with
// the first of the keys that its network lists. One that is withdrawn under a
// key that is no longer listed is withdrawn again.
func (in *Intake) Withdraw(tx *store.Tx, name fnsl.Name, keys []ed25519.PrivateKey) Result {
	v, ok := tx.Record(change.Name(name))
	if !ok {
		// A node that came after the withdrawal holds only that.
		if v, ok = tx.Statement(change.Name(name), tx.StatementKey(change.Name(name).Area())); !ok || !v.Withdrawn {
			return Result{Label: string(name), Outcome: Refused, Reason: "this node holds no such record"}
		}
	}
	result := Result{Label: string(name), Version: v, Outcome: Applied}
	var err error
	switch last, declared := tx.Statement(v.Name, record.StatementKey(&v)); {
	case !v.Withdrawn:
		err = in.declare(tx, &v, true, keys)
	case declared && orphans(tx).Get(orphanKey(&last)) != nil:
		err = in.sign(tx, restated(&last), keys)
	default:
		result.Outcome = Duplicate
		return result
	}
	if err != nil {
		result.Outcome, result.Reason = Refused, err.Error()
	} else {
		tx.Count(Counts{Applied: 1}.totals())
	}
	return result
}

// declare signs and applies the next statement about a record. Its counter
// follows the clock, so that it outranks those that a wiped store has forgotten.
func (in *Intake) declare(tx *store.Tx, v *store.Version, withdraw bool, keys []ed25519.PrivateKey) error {
	statement := publisher.Statement{Name: fnsl.Name(v.Name), Key: fnsl.KeyID(record.StatementKey(v)), UID: record.UID(v),
		Counter: uint64(max(1, in.now().UnixMilli())), Withdraw: withdraw}
	if last, ok := tx.Statement(v.Name, record.StatementKey(v)); ok && last.Serial == v.Serial {
		statement.Counter = max(statement.Counter, last.Counter+1)
	}
	return in.sign(tx, statement, keys)
}

// restated says what v says, and ranks just above it: a later word on the same
// record, still on its way here, keeps its force.
func restated(v *store.Version) publisher.Statement {
	return publisher.Statement{Name: fnsl.Name(v.Name), Key: fnsl.KeyID(v.Key), UID: record.UID(v), Counter: v.Counter + 1, Withdraw: v.Withdrawn}
}

func (in *Intake) sign(tx *store.Tx, statement publisher.Statement, keys []ed25519.PrivateKey) error {
	key, err := in.trust.Signer(statement.Name.Network(), keys)
	if err != nil {
		return err
	}
	before := tx.Head()
	in.judgeStatement(tx, record.VersionOfStatement(statement), change.Change{Form: change.Statement, Body: statement.Sign(key)})
	tx.Prioritize(before)
	if !tx.Generation().Bootstrapping { // or it would pass for the first node of a network
		NotePublished(tx, change.Name(statement.Name).Area())
	}
	return nil
}
