package s3

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"strings"
	"unicode"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// Location is a folder in a bucket.
type Location struct {
	Bucket   string
	Prefix   string   // empty, or ending in a slash
	Endpoint *url.URL // nil for Amazon S3

	Region     string // if empty, it is found out
	Profile    string // in the credentials file; if empty, the environment decides
	Addressing Addressing
}

// Addressing says where the bucket's name goes in a request.
type Addressing int

const (
	// AutoAddressing is VirtualHosted for the services known to prefer it, and
	// otherwise PathStyle.
	AutoAddressing Addressing = iota
	// PathStyle is https://s3.example.org/bucket/key.
	PathStyle
	// VirtualHosted is https://bucket.s3.example.org/key.
	VirtualHosted
)

const amazonHost = "s3.amazonaws.com"

// String returns the location as an s3:// URL, which leaves out the endpoint.
func (l Location) String() string { return "s3://" + l.Bucket + "/" + l.Prefix }

// Host returns the host, and perhaps the port, of the service.
func (l Location) Host() string {
	if l.Endpoint == nil {
		return amazonHost
	}
	return l.Endpoint.Host
}

// IsSameFolder reports whether two locations name one folder at one service.
func (l Location) IsSameFolder(other Location) bool {
	isSameService := l.Host() == other.Host() || l.isAmazon() && other.isAmazon()
	return isSameService && l.String() == other.String()
}

func (l Location) isAmazon() bool { return l.Endpoint == nil || s3utils.IsAmazonEndpoint(*l.Endpoint) }

// urlOf returns the address of an object, or of the bucket if key is empty.
func (l Location) urlOf(key, region string) *url.URL {
	u := &url.URL{Scheme: "https", Host: l.Host()}
	if l.Endpoint != nil {
		u.Scheme = l.Endpoint.Scheme
	}
	// The host is signed, and proxies drop a default port from it.
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	u.Host = strings.TrimSuffix(u.Host, defaultPort)
	inHost := l.isVirtualHosted(*u)
	if u.Host == amazonHost {
		u.Host = "s3.dualstack." + region + ".amazonaws.com"
		if strings.HasPrefix(region, "cn-") {
			u.Host += ".cn"
		}
	}
	if inHost {
		u.Host = l.Bucket + "." + u.Host
		u.Path = "/" + key
	} else {
		u.Path = "/" + l.Bucket + "/" + key
	}
	u.RawPath = s3utils.EncodePath(u.Path)
	return u
}

func (l Location) isVirtualHosted(service url.URL) bool {
	if l.Addressing != AutoAddressing {
		return l.Addressing == VirtualHosted
	}
	fitsHostName := s3utils.CheckValidBucketNameStrict(l.Bucket) == nil
	return fitsHostName && s3utils.IsVirtualHostSupported(service, l.Bucket)
}

// CheckName refuses a bucket that Amazon S3 cannot have, or that cannot be a
// mirror there. Other services have rules of their own, and are left to apply them.
func (l Location) CheckName() error {
	if l.isAmazon() && s3utils.IsS3ExpressBucket(l.Bucket) {
		return errors.New("a directory bucket lists its objects in no order; use a general purpose bucket")
	}
	if err := s3utils.CheckValidBucketNameStrict(l.Bucket); err != nil && l.Endpoint == nil {
		return fmt.Errorf("%w; correct it, or set endpoint if the bucket is not at Amazon", err)
	}
	return nil
}

// hostNamePattern matches what can be the first part of a host name.
var hostNamePattern = regexp.MustCompile(`^[\w.-]+$`)

// CheckAddressing refuses a style that cannot work for this bucket and endpoint.
func (l Location) CheckAddressing() error {
	switch {
	case l.Addressing != VirtualHosted:
		return nil
	case l.Endpoint != nil && s3utils.IsValidIP(l.Endpoint.Hostname()):
		return errors.New(`the bucket's name cannot go before an IP address; write "path", or give endpoint a host name`)
	case !hostNamePattern.MatchString(l.Bucket):
		return errors.New(`the bucket's name cannot be part of a host name; write "path"`)
	}
	return nil
}

// errKeyInURL does not quote the URL, which may hold a secret. Nor does any other error.
var errKeyInURL = errors.New("an access key does not belong in the URL; " +
	"set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or use a credentials file")

// ParseURL reads "s3://bucket/prefix/". The prefix is a folder, with or without
// its last slash. Which names a bucket may have is for CheckName to say.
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
	case strings.Trim(bucket, ".") == "" || strings.ContainsFunc(bucket, unicode.IsSpace):
		return Location{}, errors.New(`the bucket's name is missing or has a space; write it as "s3://bucket/prefix/"`)
	case prefix != "" && path.Clean("/"+prefix) != "/"+prefix:
		return Location{}, errors.New(`the prefix has an empty, "." or ".." part; remove it`)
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
