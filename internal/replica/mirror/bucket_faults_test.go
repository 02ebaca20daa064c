package mirror_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/findings"
	"github.com/fnsrelay/fnsrelay/internal/replica/mirror"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/test/s3test"
)

// newFakeRig is newRig with a service whose listings can lag.
func newFakeRig(t *testing.T, tables string) (*rig, *s3test.Fake) {
	s3test.Setenv(t)
	service := s3test.StartFake(t)
	r := &rig{Server: service.Server, Node: filled(t, tables), t: t}
	r.open()
	return r, service
}

func gateName(i int) fnsl.Name { return fnsl.Name(fmt.Sprintf("demo.lookup.gate%d.fnsl", i)) }

func isInStep(s mirror.State) bool { return s.Lag == 0 && s.Blocked == 0 && s.Stalled == "" }

// proxyPage answers every request as a proxy does whose service is away.
func proxyPage(status int) s3test.Fault {
	return func(_ string, w http.ResponseWriter, _ *http.Request) bool {
		w.Header().Set("ETag", `"page"`)
		w.WriteHeader(status)
		_, _ = fmt.Fprint(w, "<html><body>Back soon</body></html>")
		return true
	}
}

func TestProxysPageConfirmsNoWithdrawal(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusOK} {
		r, _ := newFakeRig(t, "")
		r.catchUp()
		r.Fail(proxyPage(status))
		r.Withdraw(blog)
		r.runFor(time.Second)
		served, _ := r.bucket.Serves(change.Name(blog))
		if served || !strings.Contains(r.state().Stalled, "not as S3 does") {
			t.Errorf("%d: served is %v, with %+v", status, served, r.state())
		}
		r.Fail(nil)
		r.runFor(2 * time.Second)
		r.expect(blog, nil)
	}
}

func TestLaggingListingLosesNoWithdrawalOrRestoration(t *testing.T) {
	const gates = 20
	r, service := newFakeRig(t, "")
	expectAll := func(want func(gate int) []byte) {
		t.Helper()
		r.open() // A restart forgets which objects were just written.
		r.catchUp()
		for i := range gates {
			r.expect(gateName(i), want(i))
		}
		if faults := verifyBucket(r, mirror.CheckOptions{}); len(faults) > 0 {
			t.Errorf("a check found %v", faults)
		}
	}
	first := func(gate int) []byte { return demo.Lookup(fmt.Sprint("gate", gate), 1) }
	withdrawAll := func() {
		for i := range gates {
			r.Withdraw(gateName(i))
		}
	}

	service.FreezeListing()
	r.publishLookups(gates)
	expectAll(first)
	withdrawAll()
	if faults := verifyBucket(r, mirror.CheckOptions{}); faults[string(gateName(0))] != findings.Withdrawn {
		t.Errorf("before the objects are deleted, a check found %v", faults)
	}
	expectAll(func(int) []byte { return nil })

	r.publishLookups(gates)
	expectAll(first)
	service.FreezeListing()
	withdrawAll()
	r.catchUp()
	r.publishLookups(gates)
	expectAll(first)
}

func TestObjectThatCannotBeReadIsStillReplacedAndDeleted(t *testing.T) {
	for status, code := range map[int]string{http.StatusInternalServerError: "InternalError", http.StatusForbidden: "InvalidObjectState"} {
		r, _ := newFakeRig(t, "")
		r.catchUp()
		r.Fail(s3test.Refuse("GET demo.lookup.", status, code))
		r.Withdraw(blog)
		r.Publish(demo.Lookup("shop", 3))
		r.catchUp()
		r.expect(blog, nil)
		r.expect(shop, demo.Lookup("shop", 3))
	}
}

func TestRestoredStoreReplacesNoObjectThatItCannotSee(t *testing.T) {
	link := nodetest.Link("1:100/2", "")
	r, service := newFakeRig(t, link)
	service.FreezeListing()
	r.catchUp()
	strike := restored(t, r.Node, link)
	later := demo.Lookup("gate0", 2)
	r.Publish(later)
	r.catchUp()
	strike()
	r.open()
	r.publishLookups(20)
	r.Fail(s3test.Refuse("GET "+string(gateName(0)), http.StatusInternalServerError, "InternalError"))
	r.runFor(time.Minute)
	r.expect(gateName(0), later)
	r.expect(gateName(1), demo.Lookup("gate1", 1))
}

func TestTroublesomeObjectIsNamedAndDelaysNoOther(t *testing.T) {
	for code, status := range map[string]int{
		"ObjectUnderActiveHold": http.StatusForbidden,
		"AccessDenied":          http.StatusForbidden,
		"InternalError":         http.StatusInternalServerError,
		"SlowDownWrite":         http.StatusServiceUnavailable,
	} {
		r, _ := newFakeRig(t, "")
		r.catchUp()
		r.Fail(s3test.Refuse("DELETE "+string(blog), status, code))
		r.Withdraw(blog)
		r.Publish(demo.Lookup("shop", 3))
		r.runFor(time.Second)
		r.expect(shop, demo.Lookup("shop", 3))
		state := r.state()
		named := state.Blocked == 1 && strings.HasPrefix(state.BlockedNames[0], string(blog)+": "+code+": Not now")
		if !named || state.Stalled != "" || state.Lag != 0 {
			t.Errorf("%s: got %+v", code, state)
		}
		r.Fail(nil)
		r.runFor(2 * time.Second)
		r.expect(blog, nil)
	}
}

// The service allows fewer requests each second than it takes to compare one batch.
func TestThrottledBucketKeepsWhatItHasDone(t *testing.T) {
	const gates, perSecond = 60, 25
	r, _ := newFakeRig(t, "")
	r.publishLookups(gates)
	r.catchUp()
	var renewals [][]byte
	for i := range gates {
		renewals = append(renewals, demo.Lookup(fmt.Sprint("gate", i), 2))
	}
	r.Publish(renewals...)
	var allowed atomic.Int64
	slowDown := s3test.Refuse("", http.StatusServiceUnavailable, "SlowDown")
	r.Fail(func(request string, w http.ResponseWriter, req *http.Request) bool {
		return allowed.Add(-1) < 0 && slowDown(request, w, req)
	})
	for second := 0; second < 300 && !isInStep(r.state()); second++ {
		allowed.Store(perSecond)
		r.runFor(time.Second)
	}
	for i, renewal := range renewals {
		r.expect(gateName(i), renewal)
	}
}
