package s3

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"sync/atomic"

	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// defaultRegion is accepted by most services that have no regions.
const defaultRegion = "us-east-1"

// regionPattern keeps a region from changing the meaning of a host name or header.
var regionPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}$`)

// ParseRegion checks the name of a region.
func ParseRegion(text string) (string, error) {
	if !regionPattern.MatchString(text) {
		return "", errors.New(`write it as the service does, such as "eu-west-3"`)
	}
	return text, nil
}

// region is the region that requests are signed for. Unless the Location names
// one, it starts as a guess, which the service corrects.
type region struct {
	name  atomic.Pointer[string]
	asked atomic.Bool // the service has answered GetBucketLocation, if only with a refusal
}

func newRegion(location Location) *region {
	inHostName := ""
	if location.Endpoint != nil {
		inHostName = s3utils.GetRegionFromURL(*location.Endpoint)
	}
	inEnvironment := cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))
	r := &region{}
	r.name.Store(new(cmp.Or(location.Region, inHostName, inEnvironment, defaultRegion)))
	return r
}

func (r *region) current() string { return *r.name.Load() }

// correctRegion learns the bucket's region after a request signed for used was
// refused. It reports whether the region is now another.
func (c *Client) correctRegion(ctx context.Context, refusal *serviceError, key accessKey, used string) bool {
	if c.location.Region != "" {
		return false
	}
	name := refusal.region
	if name == "" && refusal.mayBeWrongRegion() && !c.region.asked.Load() {
		name = c.askRegion(ctx, key)
	}
	if regionPattern.MatchString(name) {
		c.region.name.Store(&name)
	}
	return c.region.current() != used
}

// askRegion is for a service whose refusals do not name the region. It returns
// "" if the service does not tell, since the key need not have the right to ask.
func (c *Client) askRegion(ctx context.Context, key accessKey) string {
	res, err := c.send(ctx, request{
		method:    http.MethodGet,
		query:     url.Values{"location": {""}},
		succeeded: func(res *response) bool { return res.hasRoot("LocationConstraint") },
	}, key, defaultRegion)
	if refusal, ok := errors.AsType[*serviceError](err); ok {
		c.region.asked.Store(!refusal.isTransient())
		return refusal.region
	}
	var name string
	if err != nil || xml.Unmarshal(res.body, &name) != nil {
		return ""
	}
	c.region.asked.Store(true)
	return cmp.Or(name, defaultRegion)
}
