// Package s3 reads and writes small objects in one folder of an S3 bucket. It
// follows no redirects, and reads credentials only from the environment and from
// AWS's credentials file.
package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

const (
	// Connections is how many concurrent requests a Client keeps connections for.
	Connections = 16
	// PageSize is the most objects that S3 lists in one response.
	PageSize = 1000

	attempts        = 3 // S3 expects clients to retry an occasional 500 or 503.
	responseTimeout = 10 * time.Second
	listTimeout     = 20 * time.Second
	objectTimeout   = 10 * time.Minute // An object may be megabytes, and the line slow.
)

// Client accesses one Location, and takes names relative to its prefix. It is
// safe for concurrent use.
type Client struct {
	location Location
	api      *minio.Core
	key      *credentials.Credentials
}

// New returns a Client. It sends nothing and needs no access key yet.
func New(location Location) (*Client, error) {
	key := credentials.New(localKey{})
	// If no region is set, the library asks the service for it.
	region := cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	api, err := minio.NewCore(location.Host(), &minio.Options{
		Creds:      key,
		Secure:     location.Endpoint == nil || location.Endpoint.Scheme == "https",
		Region:     region,
		MaxRetries: attempts,
		Transport: &http.Transport{
			Proxy:                 http.ProxyFromEnvironment,
			DialContext:           (&net.Dialer{Timeout: responseTimeout}).DialContext,
			TLSHandshakeTimeout:   responseTimeout,
			ResponseHeaderTimeout: responseTimeout,
			MaxIdleConnsPerHost:   Connections,
			IdleConnTimeout:       time.Minute,
			DisableCompression:    true,
		},
	})
	if err != nil {
		return nil, err
	}
	return &Client{location: location, api: api, key: key}, nil
}

// Get returns an object, cut off after limit+1 bytes.
func (c *Client) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, objectTimeout)
	defer cancel()
	body, _, _, err := c.api.GetObject(ctx, c.location.Bucket, c.location.Prefix+name, minio.GetObjectOptions{})
	if err != nil {
		return nil, c.translate(err)
	}
	defer body.Close()
	content, err := io.ReadAll(io.LimitReader(body, limit+1))
	return content, c.translate(err)
}

// Headers are what an object is served with.
type Headers struct{ ContentType, CacheControl string }

// Put stores an object atomically. It uploads in a single part, so that the
// object's ETag is the one that ETagOf returns.
func (c *Client) Put(ctx context.Context, name string, content []byte, headers Headers) error {
	ctx, cancel := context.WithTimeout(ctx, objectTimeout)
	defer cancel()
	md5Sum := md5.Sum(content)
	sha256Sum := sha256.Sum256(content)
	md5Base64 := base64.StdEncoding.EncodeToString(md5Sum[:])
	sha256Hex := hex.EncodeToString(sha256Sum[:])
	options := minio.PutObjectOptions{
		ContentType:          headers.ContentType,
		CacheControl:         headers.CacheControl,
		DisableContentSha256: true,
	}
	_, err := c.api.PutObject(ctx, c.location.Bucket, c.location.Prefix+name,
		bytes.NewReader(content), int64(len(content)), md5Base64, sha256Hex, options)
	return c.translate(err)
}

// ETagOf returns the ETag that proves an object to have this content. A different
// ETag proves nothing, since encryption or a multipart upload also changes it.
func ETagOf(content []byte) string {
	sum := md5.Sum(content)
	return hex.EncodeToString(sum[:])
}

// Delete removes an object if it is there.
func (c *Client) Delete(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, objectTimeout)
	defer cancel()
	err := c.api.RemoveObject(ctx, c.location.Bucket, c.location.Prefix+name, minio.RemoveObjectOptions{})
	err = c.translate(err)
	if errors.Is(err, ErrNoObject) {
		return nil
	}
	return err
}

// Object is an entry of a listing.
type Object struct{ Name, ETag string }

// A Page is part of a listing, sorted by the bytes of the names.
type Page struct {
	Objects []Object
	Through string // pass it to List to get the next page
	Last    bool   // there is no next page
}

// List returns the page that follows a name, leaving out subfolders.
func (c *Client) List(ctx context.Context, after string) (Page, error) {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	options := minio.ListObjectsOptions{Prefix: c.location.Prefix, MaxKeys: PageSize, FetchOwner: new(false)}
	if after != "" {
		options.StartAfter = c.location.Prefix + after
	}
	page := Page{Through: after}
	previous := after
	count := 0
	for object := range c.api.ListObjectsIter(ctx, c.location.Bucket, options) {
		name := strings.TrimPrefix(object.Key, c.location.Prefix)
		switch {
		case object.Err != nil:
			return Page{}, c.translate(object.Err)
		case name == "" || strings.HasSuffix(name, "/"):
			// This is the folder itself or a subfolder.
		case name <= previous:
			return Page{}, errors.New("the service does not list objects in the order of their names, as S3 does")
		default:
			page.Objects = append(page.Objects, Object{Name: name, ETag: object.ETag})
			previous = name
		}
		page.Through = max(page.Through, name)
		count++
		if count == PageSize {
			return page, nil
		}
	}
	page.Last = true
	// The iterator stops without an error if ctx ends.
	return page, c.translate(ctx.Err())
}
