package binkp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/spool"
)

var (
	errHungUp     = errors.New("the peer closed the connection")
	errTimeout    = errors.New("the peer did not answer in time")
	errSuperseded = errors.New("another session with this link is open")
	errStopping   = errors.New("shutting down")
)

// A violation is a breach of the protocol, which the peer is told about.
type violation string

func (v violation) Error() string { return "protocol error: " + string(v) }

func violationf(format string, args ...any) error { return violation(fmt.Sprintf(format, args...)) }

// A loginError is our reason to abandon a login. The error is worded for our operator,
// and toPeer for the peer's.
type loginError struct {
	error
	toPeer string
}

// A peerError is an M_ERR or M_BSY that we received.
type peerError struct {
	busy      bool
	transient bool          // the peer is an fnsrelay that is stopping or has another session
	retry     time.Duration // how long a busy peer asks to be left alone
	text      string
}

var retryPattern = regexp.MustCompile(`\bRETRY\s+(\d+)`)

// newPeerError parses an M_ERR or M_BSY. It masks the link's password, in case the
// peer repeats it.
func newPeerError(f frame, password string) peerError {
	e := peerError{
		busy:      f.command == mBsy,
		transient: f.text == errSuperseded.Error() || f.text == errStopping.Error(),
	}
	if match := retryPattern.FindStringSubmatch(f.text); match != nil {
		// On overflow ParseInt returns the largest value, which is then capped.
		seconds, _ := strconv.ParseInt(match[1], 10, 32)
		e.retry = min(time.Duration(seconds)*time.Second, maxRetry)
	}
	if password != "" {
		f.text = strings.ReplaceAll(f.text, password, "***")
	}
	e.text = quote(f.text)
	return e
}

func (e peerError) Error() string {
	if e.busy {
		return "the peer is busy: " + e.text
	}
	return "the peer reports an error: " + e.text
}

func peerIsBusy(err error) bool {
	refusal, ok := errors.AsType[peerError](err)
	return ok && refusal.busy
}

func peerSentError(err error) bool {
	refusal, ok := errors.AsType[peerError](err)
	return ok && !refusal.busy
}

// closingFrame returns the frame that tells the peer why we are disconnecting, or
// noCommand if none is needed. It never reveals paths or other local details.
func closingFrame(reason error) (c command, text string) {
	if breach, ok := errors.AsType[violation](reason); ok {
		return mErr, string(breach)
	}
	if login, ok := errors.AsType[loginError](reason); ok {
		return mErr, login.toPeer
	}
	_, peerLeft := errors.AsType[peerError](reason)
	switch {
	case reason == nil, peerLeft, errors.Is(reason, errHungUp):
		return noCommand, ""
	case errors.Is(reason, errBadLogin):
		return mErr, "Unknown address or bad password"
	case errors.Is(reason, errClone):
		return mBsy, fmt.Sprintf("RETRY %.0f: %s", cloneRetry.Seconds(), errClone)
	case errors.Is(reason, errSuperseded), errors.Is(reason, errStopping), errors.Is(reason, errThrottled):
		return mBsy, reason.Error()
	case errors.Is(reason, errCannotStore):
		return mErr, errCannotStore.Error()
	case errors.Is(reason, errTimeout):
		return mErr, "Timed out waiting for you"
	}
	return mErr, "A fault on this side, which its log explains"
}

// quote makes text from the peer fit for a log line.
func quote(text string) string {
	return `"` + printable.Line(printable.Clip(text, maxPeerText)) + `"`
}

// normalizeNetError strips the parts of a network error that vary, such as port
// numbers, so that a repeated failure has the same text and is logged once.
func normalizeNetError(err error) error {
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF),
		errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return errHungUp
	case errors.Is(err, os.ErrDeadlineExceeded):
		return errTimeout
	}
	op, ok := errors.AsType[*net.OpError](err)
	if !ok {
		return err
	}
	if op.Op == "remote error" {
		return fmt.Errorf("the peer gave up on TLS (%w); check that it pins this node's key, or have it invite this node again", op.Err)
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		// The full text names a port that differs each time.
		cause := dns.Err[strings.LastIndex(dns.Err, ":")+1:]
		return errors.New("cannot look up the name: " + strings.TrimSpace(cause))
	}
	return op.Err
}

// isTransient reports whether err is likely to be over in a moment, as when the
// peer restarts.
func isTransient(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, errHungUp) ||
		errors.Is(err, errSuperseded) || errors.Is(err, spool.ErrBusy)
}
