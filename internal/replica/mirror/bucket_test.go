package mirror_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/s3test"
)

// shortLimits keeps the waits between attempts from slowing the tests.
var shortLimits = s3.Limits{
	Retry:       backoff.Policy{Min: time.Millisecond, Max: 4 * time.Millisecond},
	SlowestPace: 5 * time.Millisecond,
}

// rig is a filled node with a bucket, which is not written to yet.
type rig struct {
	*nodetest.Node
	*s3test.Server
	t      *testing.T
	bucket *mirror.Mirror
}

func newRig(t *testing.T, tables string, flags ...string) *rig {
	s3test.Setenv(t)
	r := &rig{Server: s3test.Start(t, flags...), Node: filled(t, tables), t: t}
	r.open()
	return r
}

func (r *rig) location() s3.Location {
	location := nodetest.Must(s3.ParseURL(s3test.URL))
	location.Endpoint = nodetest.Must(s3.ParseEndpoint(r.Endpoint))
	return location
}

func (r *rig) open() {
	settings := mirror.Settings{Bucket: new(r.location()), Limits: shortLimits, Takes: r.Areas.Carries}
	r.bucket = nodetest.Must(mirror.New(settings, r.Store, r.Intake, r.Log, func() time.Time { return r.Clock }))
}

// catchUp returns the requests that it took.
func (r *rig) catchUp() []string {
	r.t.Helper()
	r.Requests()
	r.Check(errors.Join(r.bucket.CatchUp(r.t.Context()), r.bucket.Flush()))
	return r.Requests()
}

// runFor does what the daemon does each second, and returns the requests.
func (r *rig) runFor(span time.Duration) []string {
	r.Requests()
	for range span / time.Second {
		r.Clock = r.Clock.Add(time.Second)
		_, _ = r.bucket.Write()
		_ = r.bucket.Scrub()
	}
	return r.Requests()
}

func (r *rig) state() mirror.State { return nodetest.Must(store.Read(r.Store, r.bucket.State)) }

func (r *rig) expect(name fnsl.Name, want []byte) {
	r.t.Helper()
	if got := r.Object(string(name)); !bytes.Equal(got, want) {
		r.t.Errorf("%s holds %d bytes, not the %d wanted", name, len(got), len(want))
	}
}

// tamper changes the bucket as another program would. No content deletes.
func (r *rig) tamper(name fnsl.Name, content []byte) {
	client := s3.New(r.location(), s3.Limits{})
	if content == nil {
		r.Check(client.Delete(r.t.Context(), string(name)))
	} else {
		r.Check(client.Put(r.t.Context(), string(name), content, s3.Headers{}))
	}
}

func (r *rig) publishLookups(count int) {
	var records [][]byte
	for i := range count {
		records = append(records, demo.Lookup(fmt.Sprint("gate", i), 1))
	}
	r.Publish(records...)
}

func count(requests []string, prefix string) int {
	return len(slices.DeleteFunc(slices.Clone(requests), func(r string) bool { return !strings.HasPrefix(r, prefix) }))
}

func TestBucketIsFilledInOrderWithoutReadingEachObject(t *testing.T) {
	r := newRig(t, "")
	r.publishLookups(300)
	player := fnsl.PlayerVersion{2}
	r.Publish(demo.Status("linux", player, 1), demo.Update("linux", player, 1, []byte("player")))
	r.Fail(func(request string, _ http.ResponseWriter, put *http.Request) bool {
		name, isPut := strings.CutPrefix(request, "PUT ")
		if !isPut {
			return false
		}
		if kind := fnsl.Name(name).Kind(); put.Header.Get("Content-Type") != kind.ContentType() || put.Header.Get("Cache-Control") != fnsl.CacheControl {
			t.Errorf("%s is sent with %q and %q", name, put.Header.Get("Content-Type"), put.Header.Get("Cache-Control"))
		}
		needs := map[fnsl.Kind]string{fnsl.Lookup: certificate, fnsl.Status: "demo.update.linux.fnsl"}
		if first, exists := needs[fnsl.Name(name).Kind()]; exists && r.Object(first) == nil {
			t.Errorf("%s is sent ahead of %s", name, first)
		}
		return false
	})
	requests := r.catchUp()
	if puts, gets, lists := count(requests, "PUT"), count(requests, "GET"), count(requests, "LIST"); puts != 307 || gets > 12 || lists > 3 {
		t.Errorf("the fill took %d PUT, %d GET and %d LIST", puts, gets, lists)
	}
	for _, entry := range nodetest.Must(os.ReadDir(r.Folder)) {
		r.expect(fnsl.Name(entry.Name()), r.Mirrored(fnsl.Name(entry.Name())))
	}

	// What the fill itself has written is not taken to be absent.
	for i := range 20 {
		r.Withdraw(fnsl.Name(fmt.Sprintf("demo.lookup.gate%d.fnsl", i)))
	}
	r.Publish(demo.Lookup("shop", 3))
	r.catchUp()
	r.expect("demo.lookup.gate7.fnsl", nil)
	r.expect(shop, demo.Lookup("shop", 3))

	r.Requests()
	faults := verifyBucket(r, mirror.CheckOptions{})
	if requests := r.Requests(); len(faults) > 0 || !slices.Equal(requests, []string{"LIST", "LIST"}) {
		t.Errorf("a check found %v with %q", faults, requests)
	}
	if requests := r.runFor(2 * time.Hour); len(requests) > 4 || len(requests) == 0 {
		t.Errorf("two idle hours took %q", requests)
	}
}

func verifyBucket(r *rig, options mirror.CheckOptions) map[string]findings.Fault {
	return verifyInSteps(r.bucket, options, 4096)
}

func TestBucketIsCheckedAcrossPagesAndUnknownObjectsAreLeftAlone(t *testing.T) {
	r := newRig(t, "")
	r.Withdraw(blog)
	r.catchUp()
	// They sort among the records, which so lie on two pages.
	for i := range s3.PageSize {
		r.Check(os.WriteFile(fmt.Sprintf("%s/demo.lookup.other%d", r.Folder, i), nil, 0o644))
	}
	r.tamper("pictures/logo", []byte("logo"))
	r.tamper("demo.error.704.fnsl", nil)
	r.tamper(shop, demo.Lookup("shop", 1))
	r.tamper(news, demo.Lookup("news", 3))
	r.tamper(blog, demo.Lookup("blog", 2))
	check := r.bucket.NewCheck(mirror.CheckOptions{Repair: true})
	defer check.Close()
	for done := false; !done; {
		done = nodetest.Must(check.Step(4096))
	}
	want := map[findings.Fault]int{findings.Missing: 1, findings.Altered: 1, findings.Newer: 1, findings.Withdrawn: 1, findings.Unknown: s3.PageSize}
	if !maps.Equal(check.Counts, want) {
		t.Errorf("found %v", check.Counts)
	}
	r.expect(shop, demo.Lookup("shop", 2))
	r.expect(news, demo.Lookup("news", 3))
	r.expect(blog, nil)
	if left := len(nodetest.Must(os.ReadDir(r.Folder))); left != 4+s3.PageSize+1 {
		t.Errorf("%d names are left", left)
	}
}

func TestBucketWhoseETagsAreNoMD5IsReadAndNotRewritten(t *testing.T) {
	r := newRig(t, "", "--data-integrity-etag")
	r.catchUp()
	faults := verifyBucket(r, mirror.CheckOptions{Repair: true})
	if requests := r.Requests(); len(faults) > 0 || count(requests, "PUT") > 0 || count(requests, "GET") != 5 {
		t.Errorf("found %v with %q", faults, requests)
	}
}

func TestBucketIsRepairedByScrubAndByServes(t *testing.T) {
	r := newRig(t, "")
	r.catchUp()
	r.tamper(shop, []byte("defaced"))
	r.tamper(news, nil)
	if !nodetest.Must(r.bucket.Serves(change.Name(shop))) {
		t.Error("not served")
	}
	r.expect(shop, demo.Lookup("shop", 2))
	r.runFor(time.Second)
	r.expect(news, demo.Lookup("news", 2))
}

func TestBucketStallsWithItsCauseAndBacksOff(t *testing.T) {
	r := newRig(t, "")
	r.catchUp()
	serial := 2
	for cause, spoil := range map[string]func(){
		"SlowDown":     func() { r.Fail(s3test.Refuse("", http.StatusServiceUnavailable, "SlowDown")) },
		"NoSuchBucket": func() { r.Fail(s3test.Refuse("", http.StatusNotFound, "NoSuchBucket")) },
		"; check the access key": func() {
			t.Setenv("AWS_SECRET_ACCESS_KEY", "not "+s3test.Secret)
			r.open()
		},
	} {
		serial++
		r.Clock = r.Clock.Add(time.Hour)
		r.Publish(demo.Lookup("shop", serial))
		spoil()
		if _, err := r.bucket.Write(); err == nil || !strings.Contains(r.state().Stalled, cause) || r.state().Lag != 1 {
			t.Errorf("%s: got %v and %+v", cause, err, r.state())
		}
		if served, _ := r.bucket.Serves(change.Name(news)); served {
			t.Errorf("%s: it vouches for a bucket out of reach", cause)
		}
		// After a 503, each try takes several attempts.
		if cause != "SlowDown" {
			if requests := r.runFor(time.Minute); len(requests) > 8 {
				t.Errorf("%s: a minute took %d requests", cause, len(requests))
			}
		}
		r.Fail(nil)
		s3test.Setenv(t)
		r.runFor(15 * time.Second)
		if r.expect(shop, demo.Lookup("shop", serial)); r.state().Stalled != "" {
			t.Errorf("%s outlives its cause", r.state().Stalled)
		}
	}
}

func TestBucketThatRefusesUploadsStillWithdraws(t *testing.T) {
	r := newRig(t, "")
	r.catchUp()
	r.Fail(s3test.Refuse("PUT", http.StatusForbidden, "QuotaExceeded"))
	r.publishLookups(40)
	r.runFor(time.Second)
	r.Withdraw(blog)
	r.runFor(5 * time.Minute)
	if r.expect(blog, nil); r.state().Blocked != 40 || !strings.Contains(r.state().Stalled, "QuotaExceeded") {
		t.Errorf("got %+v", r.state())
	}
	if puts := count(r.runFor(time.Hour), "PUT"); puts > 60*s3.Connections {
		t.Errorf("an hour took %d uploads", puts)
	}
	r.Fail(s3test.Refuse("PUT demo.lookup.gate0.", http.StatusConflict, "OperationAborted"))
	r.runFor(3 * time.Minute)
	if r.expect("demo.lookup.gate9.fnsl", demo.Lookup("gate9", 1)); r.state().Blocked != 1 || r.state().Stalled != "" {
		t.Errorf("got %+v", r.state())
	}
}

func TestLostStoreUndoesNothingInABucket(t *testing.T) {
	link := nodetest.Link("1:100/2", "")
	for name, lose := range map[string]loss{"restored": restored, "wiped": wiped} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, link)
			r.catchUp()
			strike := lose(t, r.Node, link)
			r.Withdraw(blog)
			r.Publish(demo.Lookup("shop", 3))
			r.catchUp()
			strike()
			r.open()
			r.catchUp()
			verifyBucket(r, mirror.CheckOptions{Repair: true})
			r.expect(blog, nil)
			r.expect(shop, demo.Lookup("shop", 3))
		})
	}
}

func TestAbandonEndsTheWaitForASilentBucket(t *testing.T) {
	r := newRig(t, "")
	r.Fail(func(_ string, _ http.ResponseWriter, request *http.Request) bool {
		r.bucket.Abandon()
		<-request.Context().Done()
		return true
	})
	if _, err := r.bucket.Write(); err == nil || !strings.Contains(err.Error(), "canceled") {
		t.Errorf("got %v", err)
	}
}
