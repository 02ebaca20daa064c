// Package s3 reads and writes small objects in one folder of an S3 bucket. It
// follows no redirects, and reads credentials only from the environment and from
// AWS's credentials file.
//
// Only S3's own answer counts as a result, never a page from a proxy in front of
// it. That is why the package sends its few kinds of request itself and leaves
// only the signing to a library: minio-go's client takes any 404 for a missing
// object, and cannot read an object that has a malformed header.
package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
)

// Connections is how many concurrent requests a Client keeps connections for.
const Connections = 16

// Limits says how patient a Client is. A field that is zero gets its default.
type Limits struct {
	// Silence is how long a request may go without a byte being sent or received.
	Silence time.Duration
	// Retry is the wait between the attempts of one request.
	Retry backoff.Policy
	// SlowestPace is the longest pause between two requests under throttling.
	SlowestPace time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Silence:     cmp.Or(l.Silence, 30*time.Second),
		Retry:       cmp.Or(l.Retry, backoff.Policy{Min: 100 * time.Millisecond, Max: 2 * time.Second}),
		SlowestPace: cmp.Or(l.SlowestPace, time.Second),
	}
}

// Client accesses one Location, and takes names relative to its prefix. It is
// safe for concurrent use.
type Client struct {
	location  Location
	limits    Limits
	keys      *keySource
	region    *region
	pacer     *pacer
	transport *transport
	probes    singleflight.Group

	stragglers stragglers
}

// New returns a Client. It sends nothing and needs no access key yet.
func New(location Location, limits Limits) *Client {
	limits = limits.withDefaults()
	return &Client{
		location:  location,
		limits:    limits,
		keys:      &keySource{profile: location.Profile},
		region:    newRegion(location),
		pacer:     newPacer(limits.SlowestPace),
		transport: newTransport(),

		stragglers: stragglers{running: map[straggler]bool{}},
	}
}

// Get returns an object, cut off after limit+1 bytes.
func (c *Client) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	res, err := c.doForObject(ctx, request{
		method:    http.MethodGet,
		key:       c.location.Prefix + name,
		maxAnswer: limit + 1,
		succeeded: isObject,
	})
	if err != nil {
		return nil, err
	}
	return res.body[:min(int64(len(res.body)), limit+1)], nil
}

// isObject tells an object from a page that a proxy sends with status 200.
func isObject(res *response) bool {
	if res.status != http.StatusOK {
		return false
	}
	if res.hasRequestID() {
		return true
	}
	hasValidator := res.header.Get("ETag") != "" || res.header.Get("Last-Modified") != ""
	return hasValidator && !res.isHTML()
}

// Headers are what an object is served with.
type Headers struct{ ContentType, CacheControl string }

// Put stores an object atomically. It uploads in a single part, so that the
// object's ETag is the one that ETagOf returns.
func (c *Client) Put(ctx context.Context, name string, content []byte, headers Headers) error {
	sum := md5.Sum(content)
	header := http.Header{}
	header.Set("Content-MD5", base64.StdEncoding.EncodeToString(sum[:]))
	header.Set("Content-Type", cmp.Or(headers.ContentType, "application/octet-stream"))
	if headers.CacheControl != "" {
		header.Set("Cache-Control", headers.CacheControl)
	}
	_, err := c.doForObject(ctx, request{
		method:    http.MethodPut,
		key:       c.location.Prefix + name,
		header:    header,
		body:      content,
		succeeded: isStored,
	})
	return err
}

func isStored(res *response) bool {
	return res.isSuccess() && res.header.Get("ETag") != "" && !res.isHTML()
}

// ETagOf returns the ETag that proves an object to have this content. A different
// ETag proves nothing, since encryption or a multipart upload also changes it.
func ETagOf(content []byte) string {
	sum := md5.Sum(content)
	return hex.EncodeToString(sum[:])
}

// Delete removes an object if it is there.
func (c *Client) Delete(ctx context.Context, name string) error {
	res, err := c.doForObject(ctx, request{
		method:    http.MethodDelete,
		key:       c.location.Prefix + name,
		succeeded: isDeleted,
	})
	if errors.Is(err, ErrNoObject) {
		return nil
	}
	if err != nil || res.hasRequestID() {
		return err
	}
	return c.confirmDeleted(ctx, name)
}

// confirmDeleted looks for an object after a DELETE whose answer a proxy could have
// given as well. If only this object cannot be read, that answer has to do.
func (c *Client) confirmDeleted(ctx context.Context, name string) error {
	_, err := c.Get(ctx, name, 0)
	if err == nil {
		return Refusal{reason: "it is still there after a DELETE; check any proxy in front of the endpoint"}
	}
	_, unreadable := errors.AsType[Refusal](err)
	if unreadable || errors.Is(err, ErrNoObject) {
		return nil
	}
	return err
}

// isDeleted accepts Amazon's 204, and the 200 that some other services send.
func isDeleted(res *response) bool {
	if res.status != http.StatusOK {
		return res.status == http.StatusNoContent
	}
	return len(bytes.TrimSpace(res.body)) == 0 || res.hasRoot("DeleteResult")
}
