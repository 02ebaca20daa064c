package serve

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"net/url"
	"runtime/debug"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// retryAfter is the seconds that a client should wait after status 503.
const retryAfter = "5"

// A notFoundError means that the requested record does not exist. A Player takes
// that as final and tries no other server (FNSL 9, 15). So it is passed up to
// handle, which sends status 503 instead while the node is bootstrapping.
type notFoundError struct {
	network fnsl.Network // the network whose error record to send; empty for a bare 404
	lookupError
}

func (notFoundError) Error() string { return "not served" }

var errNotFound error = notFoundError{}

type handler struct {
	records       Records
	programs      programCache
	updates       updateCache
	updateTimeout time.Duration
	log           *slog.Logger
}

func newHandler(records Records, log *slog.Logger, updateTimeout time.Duration) *handler {
	return &handler{
		records:       records,
		programs:      programCache{records: records, log: log, topologies: map[fnsl.Network]topology{}},
		updates:       updateCache{records: records, latest: map[fnsl.Name]update{}},
		updateTimeout: updateTimeout,
		log:           log,
	}
}

func (h *handler) handle(c *fasthttp.RequestCtx) {
	defer h.recoverPanic(c)
	// Check this first, since the node may finish bootstrapping after a lookup missed.
	bootstrapping := h.records.IsBootstrapping()
	err := h.respond(c)
	if notFound, ok := errors.AsType[notFoundError](err); ok {
		switch {
		case bootstrapping:
			refuse(c, fasthttp.StatusServiceUnavailable)
			return
		case notFound.network == "":
			refuse(c, fasthttp.StatusNotFound)
			return
		}
		err = h.sendError(c, notFound.network, notFound.lookupError)
	}
	if err != nil {
		h.log.Error("FNS server cannot read the store", "error", err)
		refuse(c, fasthttp.StatusServiceUnavailable)
	}
}

// respond writes the response, unless it returns a notFoundError or an error from
// the store.
func (h *handler) respond(c *fasthttp.RequestCtx) error {
	file := fileOf(c.Request.Header.RequestURI())
	switch {
	case c.IsGet(), c.IsHead():
		name, err := fnsl.ParseName(file)
		if err != nil {
			return errNotFound
		}
		return h.sendRecord(c, name)
	case c.IsPost():
		return h.runProgram(c, file)
	}
	refuse(c, fasthttp.StatusMethodNotAllowed)
	c.Response.Header.Set("Allow", "GET, HEAD, POST")
	return nil
}

// fileOf returns the last part of a URL's path, unescaped if it can be.
// Directories are ignored, so one server fits whatever URLs the records give.
func fileOf(target []byte) string {
	target, _, _ = bytes.Cut(target, []byte("#"))
	target, _, _ = bytes.Cut(target, []byte("?"))
	file := string(target[bytes.LastIndexByte(target, '/')+1:])
	if unescaped, err := url.PathUnescape(file); err == nil {
		return unescaped
	}
	return file
}

// recoverPanic keeps one request from taking replication down with it.
func (h *handler) recoverPanic(c *fasthttp.RequestCtx) {
	if cause := recover(); cause != nil {
		h.log.Error("FNS server failed on a request", "panic", cause, "stack", string(debug.Stack()))
		refuse(c, fasthttp.StatusInternalServerError)
	}
}

// sendRecord responds with a record, or returns the notFoundError for its kind.
func (h *handler) sendRecord(c *fasthttp.RequestCtx, name fnsl.Name) error {
	sent, err := h.send(c, name)
	switch {
	case sent || err != nil:
		return err
	case name.Kind() == fnsl.Lookup:
		return notFoundError{network: name.Network(), lookupError: noSuchAddress}
	}
	return errNotFound
}

// send responds with a record, and reports whether there is one.
func (h *handler) send(c *fasthttp.RequestCtx, name fnsl.Name) (bool, error) {
	kind := name.Kind()
	if kind == fnsl.Update {
		u, ok, err := h.updates.shared(name)
		if !ok || err != nil {
			return false, err
		}
		// If the deadline cannot be set, the write fails too and reports it.
		_ = c.SetWriteDeadline(time.Now().Add(h.updateTimeout))
		c.Response.SetBodyRaw(u.record)
		finishResponse(c, kind, u.tag)
		return true, nil
	}
	// The record goes straight into the connection's own buffer.
	buffer := c.Response.SwapBody(nil)
	record, ok, err := h.records.Served(name, buffer[:0])
	if !ok || err != nil {
		return false, err
	}
	c.Response.SwapBody(record)
	finishResponse(c, kind, tagOf(record))
	return true, nil
}

// refuse responds with a status alone, which no cache may keep.
func refuse(c *fasthttp.RequestCtx, status int) {
	c.Error(fasthttp.StatusMessage(status)+"\n", status)
	c.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	if status == fasthttp.StatusServiceUnavailable {
		c.Response.Header.Set(fasthttp.HeaderRetryAfter, retryAfter)
	}
}

// refuseUnreadable responds to a request that is too large, too slow or not HTTP.
func refuseUnreadable(c *fasthttp.RequestCtx, err error) {
	status := fasthttp.StatusBadRequest
	if _, ok := errors.AsType[*fasthttp.ErrSmallBuffer](err); ok {
		status = fasthttp.StatusRequestHeaderFieldsTooLarge
	} else if errors.Is(err, fasthttp.ErrBodyTooLarge) {
		status = fasthttp.StatusRequestEntityTooLarge
	} else if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		status = fasthttp.StatusRequestTimeout
	}
	refuse(c, status)
}
