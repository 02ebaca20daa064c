package binkp

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A Link is a neighbour. One with neither password nor pin is never called
// and never let in.
type Link struct {
	Address  pkt.Address // theirs, without a domain
	Local    pkt.Address // ours on this link, likewise
	Domain   string      // in which to present Local, if not its own
	Host     string      // host or host:port; empty means never call
	Password string
	Pin      Fingerprint // their key; zero means no TLS
	Inbound  string      // a directory for what this link sends, and nothing else

	// PollEvery is the pause between calls that only look for mail. Zero means a minute.
	PollEvery time.Duration
}

func (l Link) canLogIn() bool { return l.Password != "" || !l.Pin.IsZero() }
func (l Link) callable() bool { return l.Host != "" && l.canLogIn() }

// Owner is the part of a node that fills the outbound and empties the inbounds.
// Its methods run on a session's goroutines, and only Backlog and OnChannel may block.
type Owner interface {
	// OnReceived is called when mail is on disk in the link's Inbound.
	OnReceived(link pkt.Address)
	// OnSent is called when delivered mail has left the outbound.
	OnSent(link pkt.Address)
	// OnKeptOpen is called when a kept-open session begins. If this node placed
	// the call, called is true.
	OnKeptOpen(link pkt.Address, called bool)
	// OnChannel is called when both sides of a kept-open session have offered a
	// channel. It returns the handler of the messages that the link sends.
	OnChannel(link pkt.Address, c *Channel) MessageHandler
	// Backlog is called as an ordinary session begins, and may return nil. The
	// session does not end its batch while any of the backlog is due.
	Backlog(link pkt.Address) Backlog
}

// Config describes a mailer.
type Config struct {
	Addresses []pkt.Address // ours; those without a domain are presented in "fidonet"
	Links     []Link
	Outbound  *spool.Outbound
	Identity  *Identity // may be nil if no link has a pin
	Version   string
	Log       *slog.Logger
	Owner     Owner // may be nil

	// Author returns the origin address of a packet or bundle, or zero. When a session
	// serves several links, it decides whose Inbound gets the file. It may block,
	// and the field may be nil.
	Author func(ctx context.Context, path string) pkt.Address
}

// Status describes a link since the mailer started.
type Status struct {
	Connected   bool
	TLS         bool      // of the current or last session
	IsFnsrelay  bool      // the peer of that session was an fnsrelay node that accepts heartbeats
	KeptOpen    bool      // that session was one that stays open when all mail has been sent
	Since       time.Time // when Connected last changed
	LastSession time.Time // when a session last began, or ended well
	NextCall    time.Time // zero while connected, or if we never call
	LastError   string    // stays after a recovery: compare LastErrorAt with LastSession
	LastErrorAt time.Time

	// On the wire, in sessions that got past the login.
	BytesSent, BytesReceived uint64
	// SendRate is how many bytes of files a second the peer took in the last few
	// seconds of sending. It is zero until there has been enough to tell.
	SendRate int64

	// Twins names the hosts of two machines that both log in as this link, as
	// "192.0.2.1 and 192.0.2.2". It is empty a minute after one has stopped.
	Twins string
}

// A Mailer calls and answers. Its methods are safe for concurrent use.
type Mailer struct {
	config    Config
	limits    limits
	log       *slog.Logger
	run       string // a random ID of this process, sent in the greeting
	addresses []pkt.Address
	links     map[pkt.Address]*link

	joinHandler  JoinHandler // nil if no machine can join
	pending      pendingLogins
	throttle     throttle
	badLogins    failureLog
	failedLogins atomic.Uint64
}

// New returns a mailer that does nothing until Run.
func New(config Config) *Mailer { return newMailer(config, defaultLimits) }

func newMailer(config Config, limits limits) *Mailer {
	log := config.Log
	if log == nil {
		log = slog.Default()
	}
	m := &Mailer{
		config:    config,
		limits:    limits,
		log:       log,
		run:       rand.Text(),
		addresses: config.answeringAddresses(),
		links:     map[pkt.Address]*link{},
		pending:   pendingLogins{capacity: limits.pendingLogins + len(config.Links)},
		throttle: throttle{
			freeGuesses: limits.freeGuesses,
			delay:       limits.guessDelay,
			hosts:       map[netip.Prefix]*hostFailures{},
		},
		badLogins: failureLog{log: log, message: "turned a caller away"},
	}
	remotes := map[string]*remoteHost{}
	for _, l := range config.Links {
		if remotes[l.Host] == nil {
			remotes[l.Host] = new(remoteHost)
		}
		m.links[l.Address] = newLink(l, remotes[l.Host], &m.limits, log.With("link", l.Address.String()))
	}
	return m
}

// Run calls the links and answers on listener, which may be nil, until ctx
// ends. It returns once the listener is closed and every session has ended,
// with an error only if something else closed the listener.
func (m *Mailer) Run(ctx context.Context, listener net.Listener) error {
	// Sessions tell their peers the cause of the cancellation, so it must be errStopping
	// and not whatever ended ctx.
	running, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer stop(errStopping)

	m.prunePartials()
	for _, l := range m.links {
		if l.callable() {
			tasks.Go(func() { m.callLoop(running, l) })
		}
	}
	acceptErr := make(chan error, 1)
	if listener != nil {
		defer listener.Close()
		tasks.Go(func() { acceptErr <- m.acceptLoop(running, listener, &tasks) })
	}
	hourly := time.Tick(time.Hour)
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-acceptErr:
			return fmt.Errorf("answering calls: %w", err)
		case <-hourly:
			m.prunePartials()
		}
	}
}

func (m *Mailer) prunePartials() {
	for _, l := range m.links {
		l.inbox.partials.prune()
	}
}

// Wake says that the outbound has new mail for a link. It never blocks.
func (m *Mailer) Wake(address pkt.Address) {
	if l := m.links[address]; l != nil {
		l.wake()
	}
}

// Status returns the state of a link, which is zero for an unknown one.
func (m *Mailer) Status(address pkt.Address) Status {
	if l := m.links[address]; l != nil {
		return l.currentStatus()
	}
	return Status{}
}

// IsConnected reports whether a link is in session.
func (m *Mailer) IsConnected(address pkt.Address) bool { return m.Status(address).Connected }

// FailedLogins counts the callers rejected for their address, password or key.
func (m *Mailer) FailedLogins() uint64 { return m.failedLogins.Load() }

// notify signals a channel of capacity one without blocking.
func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
