package audit

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

const (
	userAgent      = "Frogans Player/1.0"
	connectTimeout = 10 * time.Second
	maxHeaderBytes = 64 << 10
	maxSmallRecord = 64 << 10 // any kind but an update; fnsl.Parse knows the exact limits
)

var errTooLarge = errors.New("the answer is larger than FNSL allows")

// loadTimeout is how long the Player waits for a kind of record (FNSL 4.5).
func loadTimeout(kind fnsl.Kind) time.Duration {
	switch kind {
	case fnsl.Update:
		return 2 * time.Hour
	case fnsl.Status:
		return 90 * time.Second
	default:
		return time.Minute
	}
}

// idleTimeout ends a download that has stopped, however much of loadTimeout is left.
var idleTimeout = 90 * time.Second

// fetch makes the request of FNSL 15. It is written out because the Player
// speaks HTTP/1.0, which net/http cannot send.
func (p *probe) fetch(ctx context.Context) (status int, body []byte, err error) {
	target, err := url.Parse(p.url())
	if err != nil {
		return 0, nil, err
	}
	kind := p.name.Kind()
	timeout := loadTimeout(kind)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no whole answer within %s", timeout))
	defer cancel()
	dialer := net.Dialer{Timeout: connectTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", p.server())
	if err != nil {
		return 0, nil, err
	}
	defer conn.Close()
	context.AfterFunc(ctx, func() { _ = conn.Close() })

	_, err = io.WriteString(conn, p.request(target))
	if err == nil {
		status, body, err = readResponse(idleTimeoutReader{conn}, kind)
	}
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
	}
	return status, body, err
}

func (p *probe) request(target *url.URL) string {
	method := "GET"
	entity := "\r\n"
	if p.at.Program != "" {
		form := "address=" + addressOf(p.name)
		method = "POST"
		entity = fmt.Sprintf("Content-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n%s",
			len(form), form)
	}
	return fmt.Sprintf("%s %s HTTP/1.0\r\nPragma: no-cache\r\nUser-Agent: %s\r\nAccept: */*\r\nHost: %s\r\n%s",
		method, target.RequestURI(), userAgent, target.Host, entity)
}

// addressOf undoes fnsl.LookupName.
func addressOf(lookup fnsl.Name) string {
	stem := strings.TrimSuffix(string(lookup), ".fnsl")
	return strings.Replace(stem, ".lookup.", "*", 1)
}

func readResponse(from io.Reader, kind fnsl.Kind) (status int, body []byte, err error) {
	limit := int64(maxSmallRecord)
	if kind == fnsl.Update {
		limit = fnsl.MaxSize
	}
	bounded := io.LimitReader(from, maxHeaderBytes+limit)
	response, err := http.ReadResponse(bufio.NewReader(bounded), nil)
	if err != nil {
		return 0, nil, fmt.Errorf("no HTTP answer: %w", err)
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, limit+1))
	switch {
	case err != nil:
		return 0, nil, fmt.Errorf("the answer broke off: %w", err)
	case int64(len(body)) > limit:
		return 0, nil, errTooLarge
	}
	return response.StatusCode, body, nil
}

// idleTimeoutReader fails a read that gets no data for idleTimeout.
type idleTimeoutReader struct{ conn net.Conn }

func (r idleTimeoutReader) Read(buf []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(idleTimeout)); err != nil {
		return 0, err
	}
	return r.conn.Read(buf)
}

func (p *probe) url() string {
	return p.at.Directory + url.PathEscape(cmp.Or(p.at.Program, string(p.name)))
}

// authority is the host and port of the directory, which fnsl has checked.
func (p *probe) authority() *url.URL {
	host, _, _ := strings.Cut(strings.TrimPrefix(p.at.Directory, "http://"), "/")
	return &url.URL{Host: strings.ToLower(host)}
}

func (p *probe) host() string { return p.authority().Hostname() }

// server is the host:port that names a row of the report.
func (p *probe) server() string {
	return net.JoinHostPort(p.host(), cmp.Or(p.authority().Port(), "80"))
}
