package areafix

import (
	"context"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Limits on the stored answers to one request. Any others are treated as foreign mail.
const (
	maxAnswers    = 32
	maxAnswerSize = 64 << 10
)

// Client talks to the robot of one link. It is safe for concurrent use.
type Client struct {
	Local, Link pkt.Address
	Password    string

	Store  *store.Store
	Packer *pack.Packer
	Now    func() time.Time
}

func (c *Client) key() string { return "areafix at " + c.Link.String() }

// Ask puts a request in the outbound, and forgets the answers to the last one. The
// request bypasses the netmail queue. That keeps the password out of the store, and
// sends the request ahead of changes that the hub would refuse without it.
func (c *Client) Ask(commands []string) error {
	msgID := wire.NewMsgID(c.Local)
	// Save the exchange first, since the answer may arrive at once.
	before, err := c.begin(Exchange{Asked: c.Now(), Commands: withoutSecrets(commands), MsgID: msgID})
	if err != nil {
		return err
	}
	request := c.compose(msgID, commands)
	err = c.Packer.SendUrgent(request)
	if err != nil {
		// Restore the previous exchange. The error from sending is the one to report.
		_ = c.Store.Update(func(tx *store.Tx) error {
			store.Save(tx, c.key(), before)
			return nil
		})
	}
	return err
}

// begin saves a new exchange, and returns the one that it replaces.
func (c *Client) begin(exchange Exchange) (before Exchange, err error) {
	exchange.Link = c.Link
	err = c.Store.Update(func(tx *store.Tx) error {
		before = c.load(tx)
		exchange.Overlaps = before.isUnanswered()
		store.Save(tx, c.key(), exchange)
		return nil
	})
	return before, err
}

func (c *Client) load(tx *store.Tx) Exchange {
	exchange := store.Load[Exchange](tx, c.key())
	exchange.Link = c.Link
	return exchange
}

// Take keeps netmail from the link if it is the robot's answer, and reports
// whether it was.
func (c *Client) Take(m *pkt.Message) (taken bool, err error) {
	if !isAnswer(m) || len(m.Text) > maxAnswerSize {
		return false, nil
	}
	err = c.Store.Update(func(tx *store.Tx) error {
		exchange := c.load(tx)
		taken = exchange.add(m, c.Password)
		if taken {
			store.Save(tx, c.key(), exchange)
			tx.NotifyOnCommit()
		}
		return nil
	})
	return taken, err
}

// LastExchange returns the last request and the answers so far.
func (c *Client) LastExchange() (Exchange, error) { return store.Read(c.Store, c.load) }

// Await returns the exchange once all of the answer has come, or ctx has ended.
func (c *Client) Await(ctx context.Context) (Exchange, error) {
	for {
		changed := c.Store.Changed()
		exchange, err := c.LastExchange()
		isAnswered := len(exchange.Answers) > 0 && !exchange.Judge().isPartial
		if err != nil || isAnswered || ctx.Err() != nil {
			return exchange, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}
