package s3

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// Location is a folder in a bucket.
type Location struct {
	Bucket   string
	Prefix   string   // empty, or ending in a slash
	Endpoint *url.URL // nil for Amazon S3
}

// String returns the location as an s3:// URL, which leaves out the endpoint.
func (l Location) String() string { return "s3://" + l.Bucket + "/" + l.Prefix }

// Host returns the host, and perhaps the port, of the service.
func (l Location) Host() string {
	if l.Endpoint == nil {
		return "s3.amazonaws.com"
	}
	return l.Endpoint.Host
}

// errKeyInURL does not quote the URL, which may hold a secret. Nor does any other error.
var errKeyInURL = errors.New("an access key does not belong in the URL; " +
	"set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a credentials file")

// ParseURL reads "s3://bucket/prefix/". The prefix is a folder, with or without
// its last slash.
func ParseURL(text string) (Location, error) {
	rest, isS3 := strings.CutPrefix(text, "s3://")
	bucket, prefix, _ := strings.Cut(rest, "/")
	prefix = strings.TrimSuffix(prefix, "/")
	// A secret key may contain a slash, which puts the "@" in what looks like the prefix.
	keyHasSlash := strings.Contains(bucket, ":") && strings.Contains(prefix, "@")
	switch {
	case !isS3:
		return Location{}, errors.New(`write it as "s3://bucket/prefix/"; the address of the service goes in endpoint`)
	case strings.Contains(bucket, "@") || keyHasSlash:
		return Location{}, errKeyInURL
	case s3utils.IsS3ExpressBucket(bucket):
		return Location{}, errors.New("a directory bucket lists its objects in no order; use a general purpose bucket")
	case prefix != "" && path.Clean("/"+prefix) != "/"+prefix:
		return Location{}, errors.New(`the prefix has an empty, "." or ".." part; remove it`)
	}
	if err := s3utils.CheckValidBucketNameStrict(bucket); err != nil {
		return Location{}, fmt.Errorf(`%w; write it as "s3://bucket/prefix/"`, err)
	}
	if prefix != "" {
		prefix += "/"
	}
	return Location{Bucket: bucket, Prefix: prefix}, nil
}

// ParseEndpoint reads the address of a service.
func ParseEndpoint(text string) (*url.URL, error) {
	if strings.Contains(text, "@") {
		return nil, errKeyInURL
	}
	u, err := url.Parse(text)
	if err != nil || !isHTTP(u) || u.Hostname() == "" {
		return nil, errors.New(`write it as "https://s3.example.org", with a port if need be`)
	}
	hasPath := u.Path != "" && u.Path != "/"
	if hasPath || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("leave out what follows the host; the bucket and the prefix go in url")
	}
	return u, nil
}

func isHTTP(u *url.URL) bool { return u.Scheme == "https" || u.Scheme == "http" }
