package serve

import (
	"cmp"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

func TestConditionsAndRanges(t *testing.T) {
	// Fixed, since nodes of different versions must agree on it.
	const whole, tag = "0123456789", `"3f5fc178a81867e7"`
	for _, name := range []fnsl.Name{"demo.lookup.shop.fnsl", "demo.update.linux.fnsl"} {
		records := new(fakeRecords)
		records.records.Store(name, []byte(whole))
		s := start(t, records, defaultLimits)
		for _, c := range []struct {
			method, headers    string
			status             int
			body, contentRange string
		}{
			{"", "Accept: */*", 200, whole, ""},
			{"", "If-None-Match: TAG", 304, "", ""},
			{"HEAD", `If-None-Match: "a,b" , W/TAG`, 304, "", ""},
			{"", "If-None-Match: \"a\"\nIf-None-Match: TAG", 304, "", ""},
			{"", "If-None-Match: *\nRange: bytes=1-", 304, "", ""},
			{"", `If-None-Match: "a"`, 200, whole, ""},
			{"", "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT", 200, whole, ""},

			{"", `If-Match: "a", TAG`, 200, whole, ""},
			{"", "If-Match: *", 200, whole, ""},
			{"", "If-Match: W/TAG", 412, "", ""},
			{"HEAD", "If-Match: \"a\"\nIf-None-Match: TAG", 412, "", ""},

			{"", "Range: bytes=2-4", 206, "234", "bytes 2-4/10"},
			{"", "Range: Bytes=9-", 206, "9", "bytes 9-9/10"},
			{"", "Range: bytes=-3", 206, "789", "bytes 7-9/10"},
			{"", "Range: bytes=-11", 206, whole, "bytes 0-9/10"},
			{"", "Range: bytes=8-99999999999999999999999", 206, "89", "bytes 8-9/10"},
			{"", "Range: bytes=10-", 416, "", "bytes */10"},
			{"", "Range: bytes=20-30", 416, "", "bytes */10"},
			{"", "Range: bytes=-0", 416, "", "bytes */10"},
			{"", "Range: bytes=4-2", 200, whole, ""},
			{"", "Range: bytes=-", 200, whole, ""},
			{"", "Range: bytes=+1-2", 200, whole, ""},
			{"", "Range: bytes=0-1,4-5", 200, whole, ""},
			{"", "Range: bytes=0-99999999999999999999999,4-5", 200, whole, ""},
			{"", "Range: lines=0-1", 200, whole, ""},
			{"HEAD", "Range: bytes=2-4", 200, "", ""},

			{"", "Range: bytes=7-\nIf-Range: TAG", 206, "789", "bytes 7-9/10"},
			{"", "Range: bytes=7-\nIf-Range: W/TAG", 200, whole, ""},
			{"", "Range: bytes=70-\nIf-Range: \"a\"", 200, whole, ""},
			{"", "Range: bytes=7-\nIf-Range: Fri, 01 Jan 2100 00:00:00 GMT", 200, whole, ""},
		} {
			headers := strings.NewReplacer("TAG", tag, "\n", "\r\n").Replace(c.headers)
			got := s.ask(cmp.Or(c.method, "GET") + " /" + string(name) + " HTTP/1.1\r\nHost: fns\r\n" + headers + "\r\n\r\n")
			if got.status != c.status || got.header.Get("Content-Range") != c.contentRange {
				t.Errorf("%s, %q: got %d %v, want %d %q", name, headers, got.status, got.header, c.status, c.contentRange)
			} else if c.status < 400 && (got.body != c.body || got.header.Get("ETag") != tag || got.header.Get("Cache-Control") != fnsl.CacheControl) {
				t.Errorf("%s, %q: got %q %v, want %q with ETag and Cache-Control", name, headers, got.body, got.header, c.body)
			}
		}
	}
}

func TestWithdrawalGetsPastACache(t *testing.T) {
	demo := network(t, "demo")
	records := newFakeRecords(t, demo.Lookup("shop", 1), demo.Error(704, 1))
	s := start(t, records, defaultLimits)
	tag := s.ask(get("/demo.lookup.shop.fnsl")).header.Get("ETag")
	again := "GET /demo.lookup.shop.fnsl HTTP/1.0\r\nIf-None-Match: " + tag + "\r\n\r\n"
	s.expect(again, 304, nil)
	records.records.Delete(fnsl.Name("demo.lookup.shop.fnsl"))
	s.expect(again, 200, demo.Error(704, 1))
	records.records.Delete(fnsl.ErrorName("demo", 704))
	if got := s.ask(again); got.status != 404 || got.header.Get("Cache-Control") != "no-store" {
		t.Errorf("got %d %v, want 404 and no-store", got.status, got.header)
	}
}
