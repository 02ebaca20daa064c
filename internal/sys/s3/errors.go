package s3

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7"
)

// ErrNoObject means that the bucket exists but the object does not.
var ErrNoObject = errors.New("no such object")

// A Refusal is an error that concerns one request; other requests may succeed.
// Any error besides a Refusal and ErrNoObject means that the bucket is out of reach.
type Refusal struct {
	// Conflict says that the cause is the object's name, and not a lack of space
	// or permission.
	Conflict bool
	reason   string
}

func (r Refusal) Error() string { return r.reason }

const checkTheKey = "check the access key"

// hints says what the operator can do about each of S3's error codes.
var hints = map[string]string{
	"AccessDenied":                 "the access key must be allowed to list the bucket, and to get, put and delete its objects",
	"AuthorizationHeaderMalformed": "set AWS_REGION to the bucket's region",
	"ExpiredToken":                 "renew the access key",
	"InvalidAccessKeyId":           checkTheKey,
	"InvalidToken":                 checkTheKey,
	"NoSuchBucket":                 "create it, or correct url",
	"PermanentRedirect":            "set AWS_REGION, or endpoint, for the bucket's region",
	"RequestTimeTooSkewed":         "set this machine's clock",
	"SignatureDoesNotMatch":        checkTheKey,
}

// translate turns the library's error into one of this package's. The text leaves
// out the object's name, so that the log can tell when the same failure repeats.
func (c *Client) translate(err error) error {
	if err == nil {
		return nil
	}
	response, isResponse := errors.AsType[minio.ErrorResponse](err)
	if response.Code == minio.NoSuchKey {
		return ErrNoObject
	}
	c.key.Expire() // The operator may have replaced the key, so read it again.
	if !isResponse {
		return c.translateTransportError(err)
	}
	reason := describe(response)
	switch {
	case response.StatusCode == http.StatusConflict:
		return Refusal{Conflict: true, reason: reason}
	case concernsOneRequest(response):
		return Refusal{reason: reason}
	}
	return errors.New(reason)
}

// concernsOneRequest reports whether other requests may still succeed. For
// example, a bucket that is over its quota still allows deletions.
func concernsOneRequest(response minio.ErrorResponse) bool {
	switch response.StatusCode {
	case http.StatusInsufficientStorage, http.StatusRequestEntityTooLarge:
		return true
	}
	switch response.Code {
	case minio.AccessDenied, minio.EntityTooLarge, "InvalidObjectState":
		return true
	}
	return strings.Contains(response.Code, "Quota")
}

func describe(response minio.ErrorResponse) string {
	if hint, known := hints[response.Code]; known {
		return response.Code + "; " + hint
	}
	if response.Code == "" || strings.Contains(response.Code, " ") {
		// This is a proxy's error page, which may repeat the request's headers, so
		// it is not quoted.
		return fmt.Sprintf("the endpoint answers %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return fmt.Sprintf("%.60s: %.200s", response.Code, response.Message)
}

// translateTransportError describes a request that got no response.
func (c *Client) translateTransportError(err error) error {
	host := c.location.Host()
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
		return fmt.Errorf("%s has a certificate signed by unknown authority; %s", host, authorityHint())
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s does not answer in time", host)
	}
	if socketErr, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("cannot reach %s: %w", host, socketErr.Err)
	}
	if requestErr, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("cannot reach %s: %w", host, requestErr.Err)
	}
	return err
}

func authorityHint() string {
	path := os.Getenv("SSL_CERT_FILE")
	if path == "" {
		return "name the authority's PEM file in SSL_CERT_FILE"
	}
	if _, err := os.ReadFile(path); err != nil {
		return "SSL_CERT_FILE cannot be read: " + err.Error()
	}
	return "SSL_CERT_FILE does not hold it, or did not when fnsrelay started"
}
