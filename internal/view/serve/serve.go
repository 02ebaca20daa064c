// Package serve is the FNS server: it answers the Frogans Player's HTTP
// requests with records and nothing else (FNSL 3.2, 11 and 15).
package serve

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// Records is what the server serves. Its methods are called concurrently. An
// error means that the answer is not known, and gets status 503.
type Records interface {
	// Served appends the record of that name to buf.
	Served(name fnsl.Name, buf []byte) (record []byte, ok bool, err error)
	// Edition returns, without reading an update record, a number that no other
	// record of that name has had or will have, or 0 if none is served.
	Edition(update fnsl.Name) (uint64, error)
	// Networks returns the networks that the node carries.
	Networks() ([]fnsl.Network, error)
	// IsBootstrapping reports whether the node may still lack records that exist.
	// A request for a record that it lacks then gets status 503. It is called for
	// every request, so it must be cheap.
	IsBootstrapping() bool
}

const (
	maxHeaderBytes = 8 << 10
	maxBodyBytes   = 1 << 10 // the longest address, all escaped, takes 233
)

type limits struct {
	connections        int
	connectionsPerHost int

	request  time.Duration // to read a request
	idle     time.Duration // between the requests on one connection
	response time.Duration // to send a record; the Player waits no longer (FNSL 4.5)
	update   time.Duration // the same for an update record
	stop     time.Duration // for responses to finish at shutdown
}

var defaultLimits = limits{
	connections:        8192,
	connectionsPerHost: 1024,
	request:            20 * time.Second,
	idle:               30 * time.Second,
	response:           90 * time.Second,
	update:             2 * time.Hour,
	stop:               3 * time.Second,
}

// Serve answers on listener, best made by Listen, until ctx is done. It then
// gives the responses under way a few seconds and returns nil. Once it has
// returned, listener is closed and records is no longer used.
func Serve(ctx context.Context, listener net.Listener, records Records, log *slog.Logger) error {
	return serve(ctx, listener, records, log, defaultLimits)
}

func serve(ctx context.Context, listener net.Listener, records Records, log *slog.Logger, limits limits) error {
	open := connections{open: map[net.Conn]struct{}{}}
	server := &fasthttp.Server{
		Handler:                      newHandler(records, log, limits.update).handle,
		ErrorHandler:                 refuseUnreadable,
		ConnState:                    open.track,
		Logger:                       libraryLog{log},
		Concurrency:                  limits.connections,
		MaxConnsPerIP:                limits.connectionsPerHost,
		ReadBufferSize:               maxHeaderBytes,
		MaxRequestBodySize:           maxBodyBytes,
		ReadTimeout:                  limits.request,
		IdleTimeout:                  limits.idle,
		WriteTimeout:                 limits.response,
		NoDefaultServerHeader:        true,
		DisablePreParseMultipartForm: true,
		SecureErrorLogMessage:        true,
		CloseOnShutdown:              true,
	}
	defer listener.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = listener.Close() })
	defer stopWatching()
	retrying := retryingListener{Listener: listener, log: log}
	err := server.Serve(tolerantListener{retrying})

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), limits.stop)
	defer cancel()
	_ = server.ShutdownWithContext(grace) // If it times out, closeAll ends the rest.
	open.closeAll()
	if err != nil {
		return fmt.Errorf("FNS server on %s: %w", listener.Addr(), err)
	}
	return nil
}

// libraryLog passes on fasthttp's messages. Those about one connection are a
// client's doing, so they must not be able to fill the log.
type libraryLog struct{ log *slog.Logger }

func (l libraryLog) Printf(format string, args ...any) {
	level := slog.LevelWarn
	if strings.HasPrefix(format, "error when serving connection") {
		level = slog.LevelDebug
	}
	l.log.Log(context.Background(), level, "FNS server", "detail", fmt.Sprintf(format, args...))
}
