package node

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/netmail"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node/task"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// expiryInterval is how often the daemon looks for mail that has expired.
const expiryInterval = time.Hour

// Maintenance looks after what waits in the store: it retries unverified
// changes, and drops mail that has waited too long.
type Maintenance struct {
	store  *store.Store
	intake *intake.Intake
	links  Links
	log    *slog.Logger
	now    func() time.Time
}

// Expire drops the control mail and the unfinished split records that have
// waited too long.
func (m *Maintenance) Expire() error {
	return m.store.Update(func(tx *store.Tx) error {
		for _, link := range m.links {
			netmail.QueueOf(tx, link.Address).Expire(m.now())
			toss.ExpireParts(tx, link.Address, m.now())
		}
		return nil
	})
}

func (m *Maintenance) run(ctx context.Context) {
	var lastExpiry time.Time
	everySecond := func() error {
		err := m.runOnce(ctx)
		if m.now().Sub(lastExpiry).Abs() <= expiryInterval {
			return err
		}
		lastExpiry = m.now()
		return errors.Join(err, m.Expire())
	}
	task.NewLoop(m.log, m.store).Run(ctx, task.Steps{EverySecond: everySecond})
}

func (m *Maintenance) runOnce(context.Context) error {
	_, err := m.intake.Retry()
	return err
}
