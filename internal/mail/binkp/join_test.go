package binkp

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
)

func TestCallToJoin(t *testing.T) {
	identity := func() *Identity {
		key, _ := GenerateIdentity()
		parsed, err := ParseIdentity(key)
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	inviter := identity()
	caller := identity()
	var requests atomic.Int32
	m := New(Config{Identity: inviter, Log: slog.New(slog.DiscardHandler)})
	m.AnswerJoins(func(key Fingerprint, request []byte) ([]byte, error) {
		requests.Add(1)
		if key != caller.Fingerprint() || string(request) != "right" {
			return []byte("refused"), errors.New("wrong token")
		}
		return []byte("welcome"), nil
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- m.Run(ctx, listener) }()
	defer func() {
		stop()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	}()
	call := func(pin Fingerprint, request string) (string, error) {
		response, err := CallToJoin(ctx, listener.Addr().String(), pin, caller, []byte(request))
		return string(response), err
	}

	if _, err := call(identity().Fingerprint(), "right"); !errors.Is(err, ErrNotInviter) || requests.Load() != 0 {
		t.Errorf("a node with another key got %d requests: %v", requests.Load(), err)
	}
	if got, err := call(inviter.Fingerprint(), "right"); got != "welcome" || m.FailedLogins() != 0 {
		t.Errorf("got %q, %v, and %d failed logins", got, err, m.FailedLogins())
	}
	if got, err := call(inviter.Fingerprint(), "wrong"); got != "refused" || m.FailedLogins() != 1 {
		t.Errorf("got %q, %v, and %d failed logins", got, err, m.FailedLogins())
	}

	// A host that has too many slowed logins under way gets no verdict on a token.
	m.throttle.mu.Lock()
	failures := m.throttle.hosts[netip.MustParsePrefix("127.0.0.1/32")]
	failures.failures = m.throttle.freeGuesses
	failures.slowed = maxSlowedLogins
	m.throttle.mu.Unlock()
	if got, _ := call(inviter.Fingerprint(), "right"); got != "" {
		t.Errorf("a throttled host got %q", got)
	}
}
