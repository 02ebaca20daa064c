// Package admin is a node's read-only HTTP interface for operators: a status
// page, the report as JSON, Prometheus metrics and a health check.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/printable"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
)

const (
	requestTimeout = 30 * time.Second
	idleTimeout    = 2 * time.Minute
	stopTimeout    = 2 * time.Second
	maxHeaderBytes = 16 << 10
)

// contentPolicy allows our own script and style sheet, and nothing inline.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// reporter makes a fresh report, and may be called concurrently.
type reporter func() (status.Report, error)

// Serve answers on listener until ctx is done, then closes it and returns nil.
// It calls report for each request and for each sample of the charts, from
// several goroutines.
func Serve(ctx context.Context, listener net.Listener, report func() (status.Report, error), log *slog.Logger) error {
	var samples history
	var sampler sync.WaitGroup
	defer sampler.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	sampler.Go(func() { samples.record(ctx, report) })

	server := &http.Server{
		Handler:        newHandler(report, &samples),
		ReadTimeout:    requestTimeout,
		WriteTimeout:   requestTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	defer server.Close()
	select {
	case err := <-failed:
		return fmt.Errorf("admin server on %s: %w", listener.Addr(), err)
	case <-ctx.Done():
	}

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
	defer cancel()
	_ = server.Shutdown(grace) // Close ends whatever outlasts it
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func newHandler(report reporter, samples *history) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", report.servePage(samples))
	mux.Handle("GET /assets/{file}", http.FileServerFS(assets))
	mux.HandleFunc("GET /status.json", report.serveJSON)
	mux.HandleFunc("GET /healthz", report.serveHealth)
	mux.Handle("GET /metrics", metricsHandler(report))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func (report reporter) serveJSON(w http.ResponseWriter, _ *http.Request) {
	r, err := report()
	if err != nil {
		unavailable(w, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(r) // fails only if the client has gone
}

func (report reporter) serveHealth(w http.ResponseWriter, _ *http.Request) {
	r, err := report()
	if err != nil {
		unavailable(w, err.Error())
		return
	}
	if r.Unhealthy != "" {
		unavailable(w, r.Unhealthy)
		return
	}
	fmt.Fprintln(w, "ok")
}

func unavailable(w http.ResponseWriter, reason string) {
	http.Error(w, printable.Line(reason), http.StatusServiceUnavailable)
}
