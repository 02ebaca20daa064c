package control

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/receipt"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// WithdrawRequest is what to withdraw.
type WithdrawRequest struct {
	Names   []fnsl.Name
	Deleted bool // also every record whose file is gone from a source
	Await   bool // remember the withdrawals for Await
	Resign  bool // also say again all that other publisher keys have said
	Keys    []ed25519.PrivateKey
}

// Withdraw signs and applies the statements.
func (s *Session) Withdraw(request WithdrawRequest, summary *intake.Summary) error {
	return s.with(func(ctx context.Context, n *node.Node) error {
		keys := withSourceKeys(n, request.Keys)
		note := func(results []intake.Result) error {
			if summary.Add(results...); request.Await {
				return s.awaitStatements(n, results)
			}
			return nil
		}
		// What was sent ahead would bring the name back at its time.
		due := slices.DeleteFunc(slices.Clone(request.Names), func(name fnsl.Name) bool { return !n.Timetable.Waits(name) })
		if _, err := n.Timetable.Cancel(due, keys); err != nil {
			return err
		}
		for names := range slices.Chunk(request.Names, intake.BatchCount) {
			var results []intake.Result
			err := n.Store.Update(func(tx *store.Tx) error {
				for _, name := range names {
					results = append(results, n.Intake.Withdraw(tx, name, keys))
				}
				return nil
			})
			if err = cmp.Or(err, note(results)); err != nil {
				return err
			}
			n.Log.Info("withdrawal by hand", "first", names[0], "applied", summary.Applied)
		}
		if request.Resign {
			results, err := n.Intake.Resign(keys)
			if err = errors.Join(err, note(results)); err != nil {
				return err
			}
		}
		if !request.Deleted {
			return nil
		}
		if len(n.Sources) == 0 {
			return errors.New("there is no [[source]], so nothing to confirm")
		}
		for _, source := range n.Sources {
			if err := source.Scan(ctx); err != nil {
				return err
			}
			results, err := source.Confirm(keys)
			if err = cmp.Or(err, note(results)); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *Session) awaitStatements(n *node.Node, results []intake.Result) error {
	return n.Store.View(func(tx *store.Tx) error {
		for _, result := range results {
			v, ok := tx.Statement(result.Version.Name, record.StatementKey(&result.Version))
			if !ok { // under a former key, and hidden by a statement under the current one
				v, ok = tx.Statement(result.Version.Name, tx.StatementKey(result.Version.Name.Area()))
			}
			if ok && !result.IsRejected() {
				s.published = append(s.published, receipt.TargetOf(&v))
			}
		}
		return nil
	})
}

// Withdraw takes records out of service everywhere.
func (c *Client) Withdraw(request WithdrawRequest) (intake.Summary, error) {
	return call[intake.Summary](c, "Withdraw", request)
}
