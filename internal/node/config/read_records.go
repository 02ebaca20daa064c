package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

func (c *Config) readNetworks(root *table) {
	hasRootKeys := root.given("root_keys") && !root.isEmptyList("root_keys")
	for _, t := range root.sections("network") {
		t.require("name", `"demo"`)
		network := Network{
			Name:          readValue(t, "name", fnsl.ParseNetwork),
			Key:           readKey(t, "network_key", fnsl.ParsePublicKey),
			PublisherKeys: readKeys(t, "publisher_keys", publisher.ParsePublicKeys),
			Mirrors:       readList(t, "mirrors", c.parseAddress),
		}
		sameName := func(other Network) bool { return other.Name == network.Name }
		if network.Name != "" && slices.ContainsFunc(c.Networks, sameName) {
			t.refuse("name", "network %s is listed twice; merge the two tables", network.Name)
		}
		if !hasRootKeys && !t.given("network_key") {
			t.fault(t.keyPath, "no key could verify its records; "+
				"set root_keys at the top of the file, or network_key here")
		}
		c.Networks = append(c.Networks, network)
	}
	onlySets := root.given("set") && !root.given("source") && !root.given("mirror")
	if !hasRootKeys && !root.given("network") && !onlySets {
		root.refuse("root_keys", `no key could verify a record; `+
			`add root_keys = ["root.pub.pem"], or a [[network]] with a network_key`)
	}
}

func (c *Config) readSources(root *table) {
	for _, t := range root.sections("source") {
		t.require("path", `"publish"`)
		c.Sources = append(c.Sources, Source{
			Path:         readValue(t, "path", t.parsePath),
			Subfolders:   t.flag("subfolders", false),
			PublisherKey: readKey(t, "publisher_key", publisher.ParsePrivateKey),
		})
	}
}

func (c *Config) readMirrors(root *table) {
	kinds := map[string]fnsl.Kind{}
	for _, kind := range fnsl.Kinds() {
		kinds[kind.String()] = kind
	}
	for _, t := range root.sections("mirror") {
		if !t.given("url") {
			t.require("path", `"www"`)
		}
		mirror := Mirror{
			Path:     readValue(t, "path", t.parsePath),
			Bucket:   c.readBucket(t),
			Networks: readList(t, "networks", c.parseCarriedNetwork),
			Kinds:    readList(t, "kinds", choice(kinds)),
		}
		mirror.BucketName = c.nameBucket(mirror.Bucket)
		c.Mirrors = append(c.Mirrors, mirror)
		for _, filter := range []string{"networks", "kinds"} {
			if t.isEmptyList(filter) {
				t.refuse(filter, "an empty list would leave the mirror empty; "+
					"list some, or remove the line to take all")
			}
		}
	}
}

// readBucket returns nil for a mirror that is not an S3 bucket.
func (c *Config) readBucket(t *table) *s3.Location {
	bucket := readValue(t, "url", s3.ParseURL)
	bucket.Endpoint = readValue(t, "endpoint", s3.ParseEndpoint)
	bucket.Region = readValue(t, "region", s3.ParseRegion)
	bucket.Profile = readValue(t, "profile", parseProfile)
	bucket.Addressing = readValue(t, "addressing", choice(addressingStyles))
	bucketKeys := []string{"endpoint", "region", "profile", "addressing"}
	firstGiven := slices.IndexFunc(bucketKeys, t.given)
	path, _ := t.values["path"].(string)
	sameBucket := func(m Mirror) bool { return m.Bucket != nil && m.Bucket.IsSameFolder(bucket) }
	switch {
	case strings.HasPrefix(path, "s3://"):
		t.refuse("path", "this is a bucket; write url in place of path")
	case t.given("url") && t.given("path"):
		t.refuse("url", "a mirror has a path or a url, not both; give the bucket a [[mirror]] of its own")
	case firstGiven >= 0 && !t.given("url"):
		t.refuse(bucketKeys[firstGiven], `it is for a bucket; write url = "s3://bucket/prefix/" in place of path, `+
			`or remove the line`)
	case bucket.Bucket == "":
	case slices.ContainsFunc(c.Mirrors, sameBucket):
		t.refuse("url", "%s is already a mirror; give each a bucket or a prefix of its own", bucket)
	case t.given("endpoint") && bucket.Endpoint == nil:
		// The endpoint has been refused, and the checks below depend on it.
	case bucket.CheckName() != nil:
		t.refuse("url", "%v", bucket.CheckName())
	case bucket.CheckAddressing() != nil:
		t.refuse("addressing", "%v", bucket.CheckAddressing())
	default:
		return &bucket
	}
	return nil
}

// nameBucket returns the URL, with the service's host if an earlier mirror has that URL too.
func (c *Config) nameBucket(bucket *s3.Location) string {
	if bucket == nil {
		return ""
	}
	url := bucket.String()
	if slices.ContainsFunc(c.Mirrors, func(m Mirror) bool { return m.BucketName == url }) {
		return url + " at " + bucket.Host()
	}
	return url
}

var addressingStyles = map[string]s3.Addressing{
	"auto":    s3.AutoAddressing,
	"path":    s3.PathStyle,
	"virtual": s3.VirtualHosted,
}

func parseProfile(text string) (string, error) {
	if text == "" || strings.ContainsAny(text, "[]") {
		return "", errors.New("write the name of a section in the credentials file, without its brackets")
	}
	return text, nil
}

func (c *Config) parseCarriedNetwork(text string) (fnsl.Network, error) {
	name, err := fnsl.ParseNetwork(text)
	if _, carried := c.Network(name); err == nil && !carried {
		err = fmt.Errorf("this node does not carry %s; correct the name, or add a [[network]] for it", name)
	}
	return name, err
}
