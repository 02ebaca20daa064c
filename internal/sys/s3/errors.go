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

// ErrNoObject says that the bucket is there and the object is not.
var ErrNoObject = errors.New("no such object")

// A Refusal is the service's answer to one request, and others may fare better.
// Any error but this and ErrNoObject means that the bucket is out of reach.
type Refusal struct {
	// Conflict says that the cause lies in the name, and not in a want of room
	// or of permission.
	Conflict bool
	reason   string
}

func (r Refusal) Error() string { return r.reason }

const checkTheKey = "check the access key"

var mends = map[string]string{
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

// explain words an error alike for every object, so that a repeat is seen as one.
func (c *Client) explain(err error) error {
	if err == nil {
		return nil
	}
	answer, answered := errors.AsType[minio.ErrorResponse](err)
	if answer.Code == minio.NoSuchKey {
		return ErrNoObject
	}
	c.key.Expire() // it may have been replaced
	if !answered {
		return c.unanswered(err)
	}
	reason := describe(answer)
	switch status := answer.StatusCode; {
	case status == http.StatusConflict:
		return Refusal{true, reason}
	case status == http.StatusInsufficientStorage, status == http.StatusRequestEntityTooLarge, strings.Contains(answer.Code, "Quota"),
		answer.Code == minio.AccessDenied, answer.Code == minio.EntityTooLarge, answer.Code == "InvalidObjectState":
		return Refusal{false, reason}
	}
	return errors.New(reason)
}

func describe(answer minio.ErrorResponse) string {
	switch mend, known := mends[answer.Code]; {
	case known:
		return answer.Code + "; " + mend
	case answer.Code == "" || strings.Contains(answer.Code, " "):
		// Not S3's own error but some proxy's page, which may repeat the request's headers.
		return fmt.Sprintf("the endpoint answers %d %s", answer.StatusCode, http.StatusText(answer.StatusCode))
	}
	return fmt.Sprintf("%.60s: %.200s", answer.Code, answer.Message)
}

func (c *Client) unanswered(err error) error {
	request, sent := errors.AsType[*url.Error](err)
	_, untrusted := errors.AsType[x509.UnknownAuthorityError](err)
	switch socket, isSocket := errors.AsType[*net.OpError](err); {
	case untrusted:
		return fmt.Errorf("%s has a certificate signed by unknown authority; %s", c.location.Host(), adviseOnAuthority())
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s does not answer in time", c.location.Host())
	case isSocket:
		err = socket.Err
	case sent:
		err = request.Err
	default:
		return err
	}
	return fmt.Errorf("cannot reach %s: %w", c.location.Host(), err)
}

func adviseOnAuthority() string {
	path := os.Getenv("SSL_CERT_FILE")
	if path == "" {
		return "name the authority's PEM file in SSL_CERT_FILE"
	}
	if _, err := os.ReadFile(path); err != nil {
		return "SSL_CERT_FILE cannot be read: " + err.Error()
	}
	return "SSL_CERT_FILE does not hold it, or did not when fnsrelay started"
}
