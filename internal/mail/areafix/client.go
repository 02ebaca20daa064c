package areafix

import (
	"context"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/pack"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// What is kept of the answers to one request. The rest is foreign mail.
const maxAnswers, maxAnswerSize = 32, 64 << 10

// Client talks to the robot of one link. It is safe for concurrent use.
type Client struct {
	Local, Link pkt.Address
	Password    string

	Store  *store.Store
	Packer *pack.Packer
	Now    func() time.Time
}

func (c *Client) key() string { return "areafix at " + c.Link.String() }

// Ask puts a request in the outbound, and forgets the answers to the last one.
// The request passes the netmail queue by: that keeps the password out of the
// store, and puts it ahead of changes that the hub would not take without it.
func (c *Client) Ask(commands []string) error {
	// Saved first, since the answer may be quick.
	before, err := c.replace(Exchange{Asked: c.Now(), Commands: withoutSecrets(commands)})
	if err != nil {
		return err
	}
	if err = c.Packer.SendUrgent(compose(c.Local, c.Link, c.Password, commands, c.Now())); err != nil {
		_, _ = c.replace(before) // the first error says more
	}
	return err
}

func (c *Client) replace(d Exchange) (before Exchange, err error) {
	d.Link = c.Link
	err = c.Store.Update(func(tx *store.Tx) error {
		before = c.load(tx)
		store.Save(tx, c.key(), d)
		return nil
	})
	return before, err
}

func (c *Client) load(tx *store.Tx) Exchange {
	d := store.Load[Exchange](tx, c.key())
	d.Link = c.Link
	return d
}

// Take keeps netmail from the link if it is the robot's answer, and reports
// whether it was. An answer that is tossed twice is kept once.
func (c *Client) Take(m *pkt.Message) (taken bool, err error) {
	if !isAnswer(m) || len(m.Text) > maxAnswerSize {
		return false, nil
	}
	answer := readAnswer(m, c.Password)
	err = c.Store.Update(func(tx *store.Tx) error {
		d := c.load(tx)
		taken = slices.ContainsFunc(d.Answers, func(a Answer) bool { return a.Subject == answer.Subject && slices.Equal(a.Lines, answer.Lines) })
		if !taken && len(d.Answers) < maxAnswers {
			d.Answers, taken = append(d.Answers, answer), true
			store.Save(tx, c.key(), d)
			tx.NotifyOnCommit()
		}
		return nil
	})
	return taken, err
}

// LastExchange returns the last request and the answers so far.
func (c *Client) LastExchange() (Exchange, error) { return store.Read(c.Store, c.load) }

// Await returns the dialogue once an answer has come, or ctx has ended.
func (c *Client) Await(ctx context.Context) (Exchange, error) {
	for {
		changed := c.Store.Changed()
		if d, err := c.LastExchange(); err != nil || len(d.Answers) > 0 || ctx.Err() != nil {
			return d, err
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}
