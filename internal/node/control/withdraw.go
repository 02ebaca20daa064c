package control

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/replica/timetable"
)

// WithdrawRequest says what to withdraw.
type WithdrawRequest struct {
	Names   []fnsl.Name
	Deleted bool // also withdraw every record whose file is gone from a source
	Await   bool // remember the withdrawals for Client.Await
	Resign  bool // also sign again the statements of other publisher keys
}

// consent returns what may be signed for the request. Only the node knows which
// files were deleted and what other keys have signed, so it is trusted with that.
func (r *WithdrawRequest) consent() consent {
	isNamed := consentTo(r.Names, publisher.Withdraw, publisher.Cancel)
	return func(effect publisher.Effect) bool {
		mayBeDeleted := r.Deleted && effect.Action == publisher.Withdraw
		return r.Resign || mayBeDeleted || isNamed(effect)
	}
}

// withdrawer carries out one WithdrawRequest.
type withdrawer struct {
	node    *node.Node
	keys    []crypto.Signer
	awaited *awaitedChanges // nil unless the client will wait
	summary intake.Summary
}

func (h *recordHandlers) withdraw(ctx context.Context, request WithdrawRequest, keys []crypto.Signer) (intake.Summary, error) {
	n, release := h.useNode()
	defer release()
	w := &withdrawer{node: n, keys: signingKeys(n, keys)}
	if request.Await {
		w.awaited = &h.awaited
	}
	err := w.withdrawNames(request.Names)
	if err == nil && request.Resign {
		err = w.resign()
	}
	if err == nil && request.Deleted {
		err = w.withdrawDeleted(ctx)
	}
	return w.summary, err
}

func (w *withdrawer) withdrawNames(names []fnsl.Name) error {
	n := w.node
	names, err := w.cancelTimed(names)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(names, intake.BatchCount) {
		var results []intake.Result
		err := n.Store.Update(func(tx *store.Tx) error {
			for _, name := range batch {
				results = append(results, n.Intake.Withdraw(tx, name, w.keys))
			}
			return nil
		})
		if err != nil {
			return err
		}
		if err := w.note(results); err != nil {
			return err
		}
		n.Log.Info("withdrawal by hand", "first", batch[0], "applied", w.summary.Applied)
	}
	return nil
}

// cancelTimed cancels the timed records that would bring the names back. It returns the
// names that are left to withdraw, leaving out those that had only a timed record.
func (w *withdrawer) cancelTimed(names []fnsl.Name) ([]fnsl.Name, error) {
	var timed []fnsl.Name
	for _, name := range names {
		if w.node.Timetable.Waits(name) {
			timed = append(timed, name)
		}
	}
	results, err := w.node.Timetable.Cancel(timed, w.keys)
	if err != nil {
		return nil, err
	}
	w.awaitTimed(results, (*awaitedChanges).add)
	isOnlyTimed := map[fnsl.Name]bool{}
	err = w.node.Store.View(func(tx *store.Tx) error {
		for _, result := range results {
			name := fnsl.Name(result.Label)
			isOnlyTimed[name] = !intake.CanWithdraw(tx, name)
			// It does not matter that a record has been published, since it is about to be withdrawn.
			hasFailed := result.IsRejected() && result.Reason != timetable.TooLate
			if hasFailed || isOnlyTimed[name] {
				w.summary.Add(result)
			}
		}
		return nil
	})
	isDone := func(name fnsl.Name) bool { return isOnlyTimed[name] }
	return slices.DeleteFunc(slices.Clone(names), isDone), err
}

func (w *withdrawer) awaitTimed(results []intake.Result, add func(*awaitedChanges, *store.Version)) {
	for i := range results {
		if w.awaited != nil && !results[i].IsRejected() {
			add(w.awaited, &results[i].Version)
		}
	}
}

func (w *withdrawer) resign() error {
	results, err := w.node.Intake.Resign(w.keys)
	noteErr := w.note(results)
	if err := errors.Join(err, noteErr); err != nil {
		return err
	}
	results, err = w.node.Timetable.Resign(w.keys)
	w.summary.Add(results...)
	w.awaitTimed(results, (*awaitedChanges).addResigned)
	return err
}

func (w *withdrawer) withdrawDeleted(ctx context.Context) error {
	if len(w.node.Sources) == 0 {
		return errors.New("there is no [[source]], so nothing to confirm")
	}
	for _, source := range w.node.Sources {
		if err := source.Scan(ctx); err != nil {
			return err
		}
		results, err := source.Confirm(w.keys)
		noteErr := w.note(results)
		if err := cmp.Or(err, noteErr); err != nil {
			return err
		}
	}
	return nil
}

// note adds results to the summary, and their statements to the awaited changes.
func (w *withdrawer) note(results []intake.Result) error {
	w.summary.Add(results...)
	if w.awaited == nil {
		return nil
	}
	return w.node.Store.View(func(tx *store.Tx) error {
		for _, result := range results {
			name := result.Version.Name
			statement, ok := tx.Index.Statement(name, record.StatementKey(&result.Version))
			if !ok {
				// It was made under a former key, and one under the current key hides it.
				statement, ok = tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
			}
			if ok && !result.IsRejected() {
				w.awaited.add(&statement)
			}
		}
		return nil
	})
}

// Withdraw takes records out of service everywhere.
func (c *Client) Withdraw(request WithdrawRequest, keys []ed25519.PrivateKey) (intake.Summary, error) {
	return routeWithdraw.call(c, request, keys, request.consent())
}
