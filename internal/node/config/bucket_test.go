package config_test

import (
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

func TestBucket(t *testing.T) {
	h := newHome(t)
	const bucket = "[[mirror]]\nurl = 's3://records/fns'\n"
	m := h.load(head + bucket + "endpoint = 'http://127.0.0.1:7070'").Mirrors[0]
	equal(t, "bucket", []string{m.Path, m.Bucket.String(), m.Bucket.Host()}, []string{"", "s3://records/fns/", "127.0.0.1:7070"})

	const elsewhere = "[[mirror]]\nurl = 's3://Frogans_Records/'\nendpoint = 'https://s3.example.org'\n"
	own := h.load(head + elsewhere + "region = 'fr-par'\nprofile = 'second'\naddressing = 'virtual'").Mirrors[0].Bucket
	equal(t, "own settings", []string{own.Bucket, own.Region, own.Profile}, []string{"Frogans_Records", "fr-par", "second"})
	equal(t, "addressing", own.Addressing, s3.VirtualHosted)

	twins := h.load(head + bucket + "endpoint = 'http://127.0.0.1:1'\n" + bucket + "endpoint = 'http://127.0.0.1:2'").Mirrors
	equal(t, "one url at two services", []string{twins[0].BucketName, twins[1].BucketName},
		[]string{"s3://records/fns/", "s3://records/fns/ at 127.0.0.1:2"})

	for text, want := range map[string]string{
		"[[mirror]]": "3: mirror.path: missing",
		"[[mirror]]\nurl = 'https://records/fns'":                        `4: mirror.url: write it as "s3://`,
		"[[mirror]]\npath = 's3://records/fns'":                          "4: mirror.path: this is a bucket",
		bucket + "path = 'w'":                                            "4: mirror.url: a mirror has a path or a url, not both",
		bucket + "endpoint = 's3.example.org'":                           `5: mirror.endpoint: write it as "https://`,
		bucket + bucket:                                                  "6: mirror.url: s3://records/fns/ is already a mirror",
		"[[mirror]]\nurl = 's3://Records/'":                              "4: mirror.url: Bucket name contains invalid characters; correct it, or set endpoint",
		"[[mirror]]\nurl = 's3://records--use1-az4--x-s3/'":              "4: mirror.url: a directory bucket",
		bucket + "region = 'example.org/'":                               "5: mirror.region: write it as",
		bucket + "profile = '[second]'":                                  "5: mirror.profile: write the name",
		bucket + "addressing = 'virtual'\nendpoint = 'http://127.0.0.1'": "5: mirror.addressing: the bucket's name cannot go before",
		"[[mirror]]\npath = 'w'\nregion = 'fr-par'":                      "5: mirror.region: it is for a bucket",
		"[[mirror]]\npath = 'w'\nendpoint = 'http://localhost'":          "5: mirror.endpoint: it is for a bucket",
	} {
		h.expect(h.faults(head+text), want)
	}
	h.expect(h.load(sound + bucket + "endpoint = 'http://localhost'").Warnings())
	h.expect(h.load(sound+bucket+"endpoint = 'http://s3.example.org'").Warnings(), "8: mirror.endpoint: requests to s3.example.org are not encrypted")
}
