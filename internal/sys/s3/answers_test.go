package s3_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
	"github.com/fnsrelay/fnsrelay/internal/test/s3test"
)

const emptyListing = "<ListBucketResult></ListBucketResult>"

func answer(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestOnlyS3sOwnAnswerIsAResult(t *testing.T) {
	s3test.Setenv(t)
	for name, handler := range map[string]http.HandlerFunc{
		"plain 404":        answer(http.StatusNotFound, "404 page not found\n"),
		"empty 404":        answer(http.StatusNotFound, ""),
		"no bucket":        answer(http.StatusNotFound, "<Error><Code>NoSuchBucket</Code></Error>"),
		"maintenance page": answer(http.StatusOK, "<!DOCTYPE html><html>Back soon</html>", "ETag", `"page"`),
		"plain 200":        answer(http.StatusOK, "OK"),
		"error in a 200":   answer(http.StatusOK, "<Error><Code>InternalError</Code></Error>"),
	} {
		client := mock(t, handler)
		_, getErr := client.Get(t.Context(), "a", 100)
		_, listErr := client.List(t.Context(), "")
		putErr := client.Put(t.Context(), "a", []byte("content"), s3.Headers{})
		for i, err := range []error{getErr, listErr, putErr, client.Delete(t.Context(), "a")} {
			_, refused := errors.AsType[s3.Refusal](err)
			if err == nil || refused || errors.Is(err, s3.ErrNoObject) {
				t.Errorf("%s: request %d got %v, which is no outage", name, i, err)
			}
		}
	}
}

func TestHabitsOfOtherServicesWork(t *testing.T) {
	s3test.Setenv(t)
	odd := mock(t, answer(http.StatusOK, "content", "ETag", "x", "Expires", "0", "Last-Modified", "never"))
	if content, err := odd.Get(t.Context(), "a", 3); string(content) != "cont" || err != nil {
		t.Errorf("an object with odd headers: %q, %v", content, err)
	}
	terse := mock(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodDelete {
			s3test.WriteError(w, http.StatusNotFound, "NoSuchKey", "")
		}
	})
	if err := terse.Delete(t.Context(), "a"); err != nil {
		t.Errorf("a DELETE answered with 200: %v", err)
	}
	listing := `<ListBucketResult><EncodingType>url</EncodingType>` +
		`<Contents><Key>a+b%2B</Key><ETag>"AB12"</ETag></Contents></ListBucketResult>`
	page, err := mock(t, answer(http.StatusOK, listing)).List(t.Context(), "")
	if err != nil || !slices.Equal(page.Objects, []s3.Object{{Name: "a b+", ETag: "ab12"}}) {
		t.Errorf("a listing: %+v, %v", page, err)
	}
}

func TestErrorCarriesTheServicesMessageAsOneLine(t *testing.T) {
	s3test.Setenv(t)
	client := mock(t, func(w http.ResponseWriter, _ *http.Request) {
		s3test.WriteError(w, http.StatusForbidden, "AccessDenied", "Over its\nsize quota for "+s3test.Secret)
	})
	refusal, _ := errors.AsType[s3.Refusal](client.Put(t.Context(), "a", nil, s3.Headers{}))
	if !refusal.Full || refusal.Error() != "AccessDenied: Over its size quota for [secret]" {
		t.Errorf("got %#v", refusal)
	}
}

func TestListingGoesThroughEmptyPagesButNotInCircles(t *testing.T) {
	s3test.Setenv(t)
	const lastPage = 50
	pages := func(next func(int) int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			number, _ := strconv.Atoi(r.URL.Query().Get("continuation-token"))
			content := fmt.Sprintf("<IsTruncated>true</IsTruncated><NextContinuationToken>%d</NextContinuationToken>", next(number))
			if number == lastPage {
				content = "<Contents><Key>a</Key></Contents>"
			}
			_, _ = fmt.Fprintf(w, "<ListBucketResult>%s</ListBucketResult>", content)
		}
	}
	page, err := mock(t, pages(func(n int) int { return n + 1 })).List(t.Context(), "")
	if err != nil || len(page.Objects) != 1 || !page.Last {
		t.Errorf("got %+v, %v", page, err)
	}
	_, err = mock(t, pages(func(n int) int { return (n + 1) % 3 })).List(t.Context(), "")
	if !strings.Contains(fmt.Sprint(err), "does not advance") {
		t.Errorf("got %v", err)
	}
}

func TestRegionIsFound(t *testing.T) {
	s3test.Setenv(t)
	const malformed = "<Error><Code>AuthorizationHeaderMalformed</Code>%s</Error>"
	denied := answer(http.StatusForbidden, "<Error><Code>AccessDenied</Code></Error>")
	for name, c := range map[string]struct{ wrongRegion, location http.HandlerFunc }{
		"in a header": {answer(http.StatusMovedPermanently, "", "X-Amz-Bucket-Region", "eu-west-3"), denied},
		"in the body": {answer(http.StatusBadRequest, fmt.Sprintf(malformed, "<Region>eu-west-3</Region>")), denied},
		"by asking": {
			answer(http.StatusBadRequest, fmt.Sprintf(malformed, "")),
			answer(http.StatusOK, "<LocationConstraint>eu-west-3</LocationConstraint>"),
		},
	} {
		location := serve(t, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Query().Has("location"):
				c.location(w, r)
			case !strings.Contains(r.Header.Get("Authorization"), "/eu-west-3/"):
				c.wrongRegion(w, r)
			default:
				_, _ = io.WriteString(w, emptyListing)
			}
		})
		if _, err := s3.New(location, shortLimits).List(t.Context(), ""); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		location.Region = "fr-par"
		if _, err := s3.New(location, shortLimits).List(t.Context(), ""); err == nil {
			t.Errorf("%s: the mirror's own region was overruled", name)
		}
	}
}

func TestMirrorsProfileIsReadAnewForEachRequest(t *testing.T) {
	s3test.Setenv(t) // The profile outranks the key in the environment.
	path := filepath.Join(t.TempDir(), "credentials")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path)
	var authorization atomic.Value
	location := serve(t, func(w http.ResponseWriter, r *http.Request) {
		authorization.Store(r.Header.Get("Authorization"))
		_, _ = io.WriteString(w, emptyListing)
	})
	location.Profile = "cdn"
	client := s3.New(location, shortLimits)

	const file = "[cdn]\r\nAWS_ACCESS_KEY_ID = %s\r\nAWS_SECRET_ACCESS_KEY = " + secret + "\r\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(fmt.Sprintf(file, "second"))
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct{ content, wantID string }{
		{fmt.Sprintf(file, "first"), "first"},
		{"", "first"}, // half-way through a renewal
		{utf16, "second"},
	} {
		if err := os.WriteFile(path, []byte(step.content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := client.List(t.Context(), "")
		if got := fmt.Sprint(authorization.Load()); err != nil || !strings.Contains(got, "Credential="+step.wantID+"/") {
			t.Errorf("want %s; got %q, %v", step.wantID, got, err)
		}
	}
}

func TestDeleteThatOnlyAProxyAnsweredIsNotDone(t *testing.T) {
	s3test.Setenv(t)
	client := mock(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			answer(http.StatusOK, "content", "ETag", `"tag"`)(w, r)
		}
	})
	if err := client.Delete(t.Context(), "a"); err == nil {
		t.Error("the object is still there, but counts as deleted")
	}
}
