package control

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

var (
	// ErrNoDaemon means that the call needs a daemon, and none is running.
	ErrNoDaemon = errors.New("no daemon is running")
	// ErrUnsupported means that the daemon is of a version that cannot do what
	// was asked. It has done no part of the call.
	ErrUnsupported = errors.New("the running daemon is of another version than this command")

	errDisconnected = errors.New("the node went away during the command, which is safe to repeat")
	errInterrupted  = errors.New("interrupted")
)

// unsupported returns an ErrUnsupported that says what the daemon cannot do.
func unsupported(format string, args ...any) error {
	return fmt.Errorf("%w, and %s; restart it", ErrUnsupported, fmt.Sprintf(format, args...))
}

// A Code is the kind of an Error.
type Code string

// The codes of the API.
const (
	CodeFailed       Code = "failed" // any error that has no code of its own
	CodeUnsupported  Code = "unsupported"
	CodeNoDaemon     Code = "no-daemon"
	CodeConfined     Code = "confined"
	CodeStoreLocked  Code = "store-locked"
	CodeStoreDamaged Code = "store-damaged"
	CodeStoreNewer   Code = "store-newer"
)

// sentinels holds the error that each code stands for.
var sentinels = map[Code]error{
	CodeUnsupported:  ErrUnsupported,
	CodeNoDaemon:     ErrNoDaemon,
	CodeConfined:     ErrConfined,
	CodeStoreLocked:  store.ErrLocked,
	CodeStoreDamaged: store.ErrDamaged,
	CodeStoreNewer:   store.ErrNewer,
}

// Error is a failure that the node reported.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the error that the code stands for, so that errors.Is works in
// the command as it would in the node.
func (e *Error) Unwrap() error { return sentinels[e.Code] }

func codeOf(err error) Code {
	for code, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			return code
		}
	}
	return CodeFailed
}

// The trailers of a call that failed. The message is percent-encoded, since it
// may hold any bytes.
const (
	codeTrailer    = "Error-Code"
	messageTrailer = "Error-Message"
)

func writeError(w http.ResponseWriter, err error) {
	w.Header().Set(http.TrailerPrefix+codeTrailer, string(codeOf(err)))
	w.Header().Set(http.TrailerPrefix+messageTrailer, url.PathEscape(err.Error()))
}

// readError returns the error in a response's trailers, or nil.
func readError(trailer http.Header) error {
	code := Code(trailer.Get(codeTrailer))
	if code == "" {
		return nil
	}
	message, err := url.PathUnescape(trailer.Get(messageTrailer))
	if err != nil {
		message = trailer.Get(messageTrailer)
	}
	return &Error{Code: code, Message: message}
}
