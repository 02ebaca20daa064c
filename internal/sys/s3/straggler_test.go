package s3

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// delayObjects lists at once, and takes that long over the object "stuck".
func delayObjects(delay time.Duration, requests *atomic.Int64) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if strings.HasSuffix(r.URL.Path, "/stuck") {
			requests.Add(1)
			select {
			case <-time.After(delay):
			case <-r.Context().Done():
				return
			}
		}
		w.Header().Set("ETag", `"tag"`)
		_, _ = io.WriteString(w, "<ListBucketResult></ListBucketResult>")
	}
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[Refusal](err)
	return refused
}

func TestStuckObjectIsSetApartEarly(t *testing.T) {
	var requests atomic.Int64
	onFakeClock(t, delayObjects(time.Hour, &requests), func(t *testing.T, client *Client) {
		start := time.Now()
		_, getErr := client.Get(t.Context(), "stuck", 100)
		putErr := client.Put(t.Context(), "stuck", []byte("content"), Headers{})
		deleteErr := client.Delete(t.Context(), "stuck")
		if !isRefusal(getErr) || !isRefusal(putErr) || !isRefusal(deleteErr) {
			t.Errorf("got %v, %v and %v, want three refusals", getErr, putErr, deleteErr)
		}
		if waited := time.Since(start); waited > 3*stallAfter {
			t.Errorf("the caller waited %v", waited)
		}
		if requests.Load() != 2 {
			t.Errorf("%d requests; the DELETE must not overtake the PUT", requests.Load())
		}
		if err := client.Put(t.Context(), "other", []byte("content"), Headers{}); err != nil {
			t.Error(err)
		}

		time.Sleep(time.Minute)
		if err := client.Delete(t.Context(), "stuck"); !isRefusal(err) || requests.Load() != 3 {
			t.Errorf("got %v after %d requests, want a new try", err, requests.Load())
		}
	})
}

func TestSlowObjectIsWaitedForNextTime(t *testing.T) {
	onFakeClock(t, delayObjects(10*time.Second, new(atomic.Int64)), func(t *testing.T, client *Client) {
		if err := client.Put(t.Context(), "stuck", []byte("content"), Headers{}); !isRefusal(err) {
			t.Errorf("got %v, want a refusal", err)
		}
		time.Sleep(time.Minute)
		if err := client.Put(t.Context(), "stuck", []byte("content"), Headers{}); err != nil {
			t.Error(err)
		}
	})
}
