package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

// maxErrorBytes is how much of an answer is read if no more is expected.
const maxErrorBytes = 64 << 10

// A request is one operation of S3's API.
type request struct {
	method string
	key    string // empty for an operation on the bucket
	query  url.Values
	header http.Header
	body   []byte

	maxAnswer int64         // how much of the answer to read, if more than maxErrorBytes
	silence   time.Duration // replaces Limits.Silence if it is not zero
	onStall   func()        // if not nil, is called when nothing has moved for stallAfter
	// succeeded reports whether a response is S3's own confirmation of the operation.
	succeeded func(*response) bool
}

func (r request) reportStall() {
	if r.onStall != nil {
		r.onStall()
	}
}

// A response is an answer that has been read, from S3 or from anything in between.
type response struct {
	status int
	header http.Header
	body   []byte
}

func (r *response) isSuccess() bool { return r.status/100 == 2 }

// hasRequestID reports whether a response has an S3 request ID. A response made up by a
// proxy never has one, but some services send none either.
func (r *response) hasRequestID() bool { return r.header.Get("X-Amz-Request-Id") != "" }

func (r *response) isHTML() bool {
	return strings.HasPrefix(http.DetectContentType(r.body), "text/html")
}

// hasRoot reports whether the body starts as an XML document with that root element.
func (r *response) hasRoot(name string) bool {
	decoder := xml.NewDecoder(bytes.NewReader(r.body))
	for {
		token, err := decoder.Token()
		if err != nil {
			return false
		}
		if element, ok := token.(xml.StartElement); ok {
			return element.Name.Local == name
		}
	}
}

// send makes one attempt at a request. An answer other than success is returned
// as a *serviceError.
func (c *Client) send(ctx context.Context, req request, key accessKey, region string) (*response, error) {
	target := c.location.urlOf(req.key, region)
	target.RawQuery = s3utils.QueryEncode(req.query)
	unsigned, err := http.NewRequestWithContext(ctx, req.method, target.String(), http.NoBody)
	if err != nil {
		return nil, err
	}
	maps.Copy(unsigned.Header, req.header)
	sum := sha256.Sum256(req.body)
	unsigned.Header.Set("X-Amz-Content-Sha256", hex.EncodeToString(sum[:]))
	unsigned.Header.Set("User-Agent", "fnsrelay")
	signed := signer.SignV4(*unsigned, key.id, key.secret, key.token, region)

	req.silence = cmp.Or(req.silence, c.limits.Silence)
	res, err := c.transport.exchange(signed, req)
	if err != nil {
		return nil, describeTransportError(c.location.Host(), err)
	}
	if !req.succeeded(res) {
		return nil, newServiceError(res, key)
	}
	return res, nil
}
