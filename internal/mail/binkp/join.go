package binkp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"
)

// A machine that is not a link yet calls the binkp port to join. It asks for
// joinProtocol in the TLS handshake, sends one request, and gets one response.
// Each ends where its sender closes its side. Such a call never becomes a session.
const (
	joinProtocol    = "fnsrelay-join/1"
	maxJoinRequest  = 4 << 10
	maxJoinResponse = 4 << 20
)

// ErrNotInviter says that what answered a call to join does not have the pinned key.
var ErrNotInviter = errors.New("what answers there does not have the key of the node that made the token")

// A JoinHandler answers a request from the holder of a key. If it returns an error,
// the call counts as a failed login, and the response is still sent.
type JoinHandler func(key Fingerprint, request []byte) (response []byte, err error)

// AnswerJoins has the mailer take calls to join. It must be called before Run.
func (m *Mailer) AnswerJoins(handler JoinHandler) { m.joinHandler = handler }

// configForJoining returns the TLS config for a caller that has come to join, whose
// key cannot be known yet. For any other caller it returns nil, and the pins apply.
func (m *Mailer) configForJoining(hello *tls.ClientHelloInfo) (config *tls.Config, _ error) {
	if m.joinHandler != nil && slices.Contains(hello.SupportedProtos, joinProtocol) {
		config = m.config.Identity.tlsConfig(func(Fingerprint) error { return nil })
		config.NextProtos = []string{joinProtocol}
	}
	return config, nil
}

// isJoining reports whether the caller has come to join, and not to log in.
func (c *conn) isJoining() bool {
	stream, isTLS := c.stream.(*tls.Conn)
	return isTLS && stream.ConnectionState().NegotiatedProtocol == joinProtocol
}

// answerJoin serves a call to join, within the deadline of a login. Wrong tokens
// and wrong passwords are throttled together.
func (m *Mailer) answerJoin(ctx context.Context, c *conn, caller *pendingLogin) error {
	request, err := io.ReadAll(io.LimitReader(c.stream, maxJoinRequest))
	if err != nil {
		return err
	}
	if err := m.throttle.wait(ctx, caller.host); err != nil {
		return err
	}
	response, refusal := m.joinHandler(c.peerKey, request)
	if refusal != nil {
		m.throttle.failed(caller.host)
		m.logRejected(caller, fmt.Errorf("%w: %w", errBadLogin, refusal))
	}
	return sendLast(c.stream.(*tls.Conn), response)
}

// sendLast writes a message and tells the peer that nothing follows.
func sendLast(stream *tls.Conn, message []byte) error {
	if _, err := stream.Write(message); err != nil {
		return err
	}
	return stream.CloseWrite()
}

// CallToJoin sends a request to the node at hostPort and returns its response. The
// request is sent only once that node has proved that it has the pinned key.
func CallToJoin(ctx context.Context, hostPort string, pin Fingerprint, identity *Identity, request []byte) ([]byte, error) {
	config := identity.tlsConfig(func(key Fingerprint) error {
		if key != pin {
			return ErrNotInviter
		}
		return nil
	})
	config.NextProtos = []string{joinProtocol}
	deadline := time.Now().Add(defaultLimits.login)
	dialer := tls.Dialer{NetDialer: &net.Dialer{Deadline: deadline}, Config: config}
	stream, err := dialer.DialContext(ctx, "tcp", hostPort)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	cancelClose := context.AfterFunc(ctx, func() { _ = stream.Close() })
	defer cancelClose()
	_ = stream.SetDeadline(deadline)
	if err := sendLast(stream.(*tls.Conn), request); err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(stream, maxJoinResponse))
}
