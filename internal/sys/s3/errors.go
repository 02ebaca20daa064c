package s3

import (
	"cmp"
	"crypto/x509"
	"encoding/xml"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// ErrNoObject is S3's own word that the bucket exists but the object does not.
var ErrNoObject = errors.New("no such object")

// A Refusal is the failure of a request about one object, while the bucket answers
// others. Any error besides a Refusal and ErrNoObject means that the bucket is out
// of reach.
type Refusal struct {
	// Full says that the cause is a lack of space, and not the object itself.
	Full   bool
	reason string
}

func (r Refusal) Error() string { return r.reason }

const (
	checkTheKey    = "check the access key"
	checkTheRegion = "check the mirror's region and endpoint"
	checkTheRights = "the access key must be allowed to list the bucket, and to get, put and delete its objects"
)

// bucketErrors has S3's codes for what stops every request, each with a hint.
var bucketErrors = map[string]string{
	"AccountProblem":               "ask the provider",
	"AllAccessDisabled":            "ask the provider",
	"AuthorizationHeaderMalformed": checkTheRegion,
	"ExpiredToken":                 "renew the access key",
	"InvalidAccessKeyId":           checkTheKey,
	"InvalidBucketName":            "correct url",
	"InvalidRegion":                checkTheRegion,
	"InvalidToken":                 checkTheKey,
	"NoSuchBucket":                 "create it, or correct url",
	"PermanentRedirect":            checkTheRegion,
	"RequestTimeTooSkewed":         "set this machine's clock",
	"SignatureDoesNotMatch":        checkTheKey,
}

// A serviceError is an answer that does not confirm the request. Its text leaves
// out the object's name, so that the log can tell when the same failure repeats.
type serviceError struct {
	status     int
	code       string // empty if the answer is not S3's, such as a proxy's page
	message    string
	region     string // the bucket's region, if the answer names it
	retryAfter time.Duration
}

// newServiceError reads the answer to a request that was signed with key.
func newServiceError(res *response, key accessKey) *serviceError {
	var document struct {
		XMLName               xml.Name `xml:"Error"`
		Code, Message, Region string
	}
	e := &serviceError{status: res.status}
	// Any other page may repeat the request's headers, so none of it is kept.
	if xml.Unmarshal(res.body, &document) == nil {
		e.code = oneLine(key.redact(document.Code))
		e.message = oneLine(key.redact(document.Message))
	}
	region := cmp.Or(res.header.Get("X-Amz-Bucket-Region"), document.Region)
	if regionPattern.MatchString(region) {
		e.region = region
	}
	if seconds, err := strconv.Atoi(res.header.Get("Retry-After")); err == nil {
		e.retryAfter = time.Duration(seconds) * time.Second
	}
	return e
}

// oneLine makes a service's text safe to print.
func oneLine(text string) string {
	isGap := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	return strings.Join(strings.FieldsFunc(text, isGap), " ")
}

func (e *serviceError) Error() string {
	if e.code == "" {
		text := fmt.Sprintf("the endpoint answers %d %s", e.status, http.StatusText(e.status))
		if e.status == http.StatusOK || e.status == http.StatusNotFound {
			text += ", but not as S3 does; check the endpoint, and any proxy in front of it"
		}
		return text
	}
	text := fmt.Sprintf("%.60s", e.code)
	if e.message != "" {
		text += fmt.Sprintf(": %.400s", strings.TrimSuffix(e.message, "."))
	}
	if hint := e.hint(); hint != "" {
		text += "; " + hint
	}
	return text
}

// hint says what the operator can do, or is empty.
func (e *serviceError) hint() string {
	hint := bucketErrors[e.code]
	switch {
	case hint == checkTheRegion && e.region != "":
		return hint + ", since the bucket is in " + e.region
	case e.code == "AccessDenied" && !e.isFull():
		return checkTheRights
	}
	return hint
}

func (e *serviceError) isNoSuchKey() bool {
	return e.status == http.StatusNotFound && e.code == "NoSuchKey"
}

func (e *serviceError) stopsEveryRequest() bool {
	return bucketErrors[e.code] != "" || e.status == http.StatusUnauthorized
}

func (e *serviceError) mayBeWrongRegion() bool {
	return bucketErrors[e.code] == checkTheRegion || e.code == "SignatureDoesNotMatch"
}

func (e *serviceError) isThrottling() bool {
	switch e.code {
	case "SlowDown", "Throttling", "ThrottlingException", "RequestLimitExceeded", "TooManyRequests":
		return true
	}
	return e.status == http.StatusTooManyRequests || e.status == http.StatusServiceUnavailable
}

// isTransient reports whether the same request may well succeed in a moment.
func (e *serviceError) isTransient() bool {
	if e.isFull() {
		return false
	}
	timedOut := e.status == http.StatusRequestTimeout || e.code == "RequestTimeout"
	return timedOut || e.isThrottling() || e.status >= http.StatusInternalServerError
}

// isRefusal reports whether S3 understood the request and declined it.
func (e *serviceError) isRefusal() bool {
	isClientError := e.code != "" && e.status/100 == 4
	return e.isFull() || isClientError && !e.isTransient()
}

// isFull also reads the message, since some services call a quota AccessDenied.
func (e *serviceError) isFull() bool {
	text := strings.ToLower(e.code + " " + e.message)
	namesLimit := strings.Contains(text, "quota") || strings.Contains(text, "cap exceeded")
	return e.status == http.StatusInsufficientStorage || namesLimit && !e.isThrottling()
}

// describeTransportError describes a request that got no complete response.
func describeTransportError(host string, err error) error {
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted {
		return fmt.Errorf("%s has a certificate signed by unknown authority; %s", host, authorityHint())
	}
	if errors.Is(err, errSilent) {
		return fmt.Errorf("%s %w", host, err)
	}
	if socketErr, ok := errors.AsType[*net.OpError](err); ok {
		err = socketErr.Err // The rest has a port number that differs each time.
	}
	return fmt.Errorf("cannot reach %s: %w", host, err)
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
