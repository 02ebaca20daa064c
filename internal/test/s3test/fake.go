package s3test

import (
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// Fake is a Server that needs no other program, and whose listings can lag behind
// its writes. It checks no signatures and has no subfolders.
type Fake struct {
	*Server

	mu     sync.Mutex
	frozen *listing // what listings show, or nil if they are up to date
}

type listing struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	IsTruncated           bool
	NextContinuationToken string
	Contents              []listedObject
}

type listedObject struct{ Key, ETag string }

// StartFake runs a Fake for the length of the test.
func StartFake(t testing.TB) *Fake {
	f := &Fake{}
	f.Server = startProxy(t, t.TempDir(), f)
	return f
}

// FreezeListing makes later listings show the bucket as it is now.
func (f *Fake) FreezeListing() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.frozen = f.listFolder()
}

// ThawListing makes listings show each write at once again.
func (f *Fake) ThawListing() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.frozen = nil
}

// ServeHTTP carries out a request. A Fault may call it to spoil only the answer.
func (f *Fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		WriteError(w, http.StatusBadRequest, "IncompleteBody", "The upload was cut off.")
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	operation, name, _ := strings.Cut(describe(r), " ")
	path := filepath.Join(f.Folder, filepath.Base(name))
	switch operation {
	case "LIST":
		f.list(w, r)
	case http.MethodGet:
		content, err := os.ReadFile(path)
		if err != nil {
			WriteError(w, http.StatusNotFound, "NoSuchKey", "The key does not exist.")
			return
		}
		w.Header().Set("ETag", etagOf(content))
		_, _ = w.Write(content)
	case http.MethodPut:
		if err := os.WriteFile(path, body, 0o644); err != nil {
			WriteError(w, http.StatusInternalServerError, "InternalError", "The object was not stored.")
			return
		}
		w.Header().Set("ETag", etagOf(body))
	case http.MethodDelete:
		_ = os.Remove(path)
		w.WriteHeader(http.StatusNoContent)
	default:
		WriteError(w, http.StatusNotImplemented, "NotImplemented", "The fake lacks this operation.")
	}
}

func (f *Fake) list(w http.ResponseWriter, r *http.Request) {
	all := f.frozen
	if all == nil {
		all = f.listFolder()
	}
	query := r.URL.Query()
	after := max(query.Get("start-after"), query.Get("continuation-token"))
	maxKeys, _ := strconv.Atoi(query.Get("max-keys"))
	var page listing
	for _, object := range all.Contents {
		switch {
		case object.Key <= after:
		case len(page.Contents) == maxKeys:
			page.IsTruncated = true
		default:
			page.Contents = append(page.Contents, object)
			page.NextContinuationToken = object.Key
		}
	}
	_ = xml.NewEncoder(w).Encode(page)
}

func (f *Fake) listFolder() *listing {
	all := &listing{}
	entries, _ := os.ReadDir(f.Folder)
	for _, entry := range entries {
		object := listedObject{Key: prefix + entry.Name(), ETag: etagOf(f.Object(entry.Name()))}
		all.Contents = append(all.Contents, object)
	}
	return all
}

// etagOf uses upper case, as some services do.
func etagOf(content []byte) string { return fmt.Sprintf(`"%X"`, md5.Sum(content)) }
