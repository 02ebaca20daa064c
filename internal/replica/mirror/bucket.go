package mirror

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/sys/backoff"
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// bucketTuning reflects that every request costs money and a round trip.
var bucketTuning = tuning{
	batchFiles:      256, // About a second's work, which is how long a withdrawal may wait.
	judgesByListing: true,
	forEach:         forEachObject,
	retryFiles:      s3.Connections,
	maxRetryDelay:   time.Minute,
	scrubFiles:      s3.PageSize * 9 / 10, // One page, even with some unknown objects.
	scrubStepPause:  time.Minute,
	scrubPassPause:  time.Hour,
}

// outageBackoff is how long a bucket is left alone after it failed.
var outageBackoff = backoff.Policy{Min: time.Second, Max: 15 * time.Second}

// outageResetAfter is the time without failures after which the back-off starts over.
const outageResetAfter = time.Minute

// bucket is the backend for an S3 location. An object is whole and durable once
// its upload is acknowledged, so nothing is staged or synced.
type bucket struct {
	ctx    context.Context // cancelled by Mirror.Abandon
	client *s3.Client
	host   string
	now    func() time.Time

	// mu guards the fields below while concurrent requests are in flight.
	mu        sync.Mutex
	reachable bool  // a request has succeeded since the last outage
	outage    error // the last one
	failedAt  time.Time
	failures  int        // in a row, for the back-off
	inventory *inventory // nil unless there is a backlog
}

func newBucket(ctx context.Context, where s3.Location, limits s3.Limits, now func() time.Time) *bucket {
	return &bucket{ctx: ctx, client: s3.New(where, limits), host: where.Host(), now: now}
}

// forEachObject makes as many calls at once as the client has connections. It
// starts no more after the first error.
func forEachObject(n int, do func(i int) error) error {
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(s3.Connections)
	for i := 0; i < n && ctx.Err() == nil; i++ {
		group.Go(func() error { return do(i) })
	}
	return group.Wait()
}

// locate sends a request only at first and after an outage.
func (b *bucket) locate(location) (location, error) {
	b.expireInventory()
	current := location{Mount: b.host}
	if b.reachable {
		return current, nil
	}
	if b.sinceFailure() < outageBackoff.Delay(b.failures) {
		return current, b.outage
	}
	_, err := b.listPage("")
	b.reachable = err == nil
	return current, err
}

func (b *bucket) sinceFailure() time.Duration { return b.now().Sub(b.failedAt).Abs() }

// recordOutage begins or prolongs an outage, and returns its error. Requests that
// fail together count as one failure.
func (b *bucket) recordOutage(cause error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	since := b.sinceFailure()
	switch {
	case since > outageResetAfter:
		b.failures = 1
	case since >= outageBackoff.Delay(b.failures):
		b.failures++
	}
	b.reachable = false
	b.outage = outageError{cause}
	b.failedAt = b.now()
	b.inventory = nil
	return b.outage
}

// classify returns an error that concerns one object as it is. It records any
// other error as an outage.
func (b *bucket) classify(err error) error {
	_, refused := errors.AsType[s3.Refusal](err)
	if err == nil || refused {
		return err
	}
	return b.recordOutage(err)
}

func (b *bucket) listPage(after string) (s3.Page, error) {
	page, err := b.client.List(b.ctx, after)
	if err != nil {
		return page, b.recordOutage(err)
	}
	return page, nil
}

// create is never called, because locate never returns fs.ErrNotExist. A bucket's
// region and policy are for the operator to choose.
func (*bucket) create() error { return errors.ErrUnsupported }

// writeMarker does nothing. A marker object would be served to readers, and
// would cost a request with each change.
func (*bucket) writeMarker(generationMarker) {}

func (b *bucket) inspect() (inspection, error) {
	page, err := b.listPage("")
	hasRecord := slices.ContainsFunc(page.Objects, func(o s3.Object) bool { return isRecordName(o.Name) })
	return inspection{empty: page.Last && !hasRecord, cannotHoldMarker: true}, err
}

func (b *bucket) read(name change.Name) ([]byte, error) {
	content, err := b.client.Get(b.ctx, string(name), fnsl.MaxSize)
	if errors.Is(err, s3.ErrNoObject) {
		return nil, fs.ErrNotExist
	}
	err = b.classify(err)
	if err != nil && !isOutage(err) {
		return nil, unreadableError{err}
	}
	return content, err
}

func (*bucket) stage([]*file) (cleanUp func()) { return func() {} }

func (b *bucket) commit(files []*file) error {
	return b.modify(files, func(f *file) error {
		headers := s3.Headers{
			ContentType:  record.KindOf(f.Name).ContentType(),
			CacheControl: fnsl.CacheControl,
		}
		return b.client.Put(b.ctx, string(f.Name), f.want, headers)
	})
}

func (b *bucket) remove(files []*file) error {
	return b.modify(files, func(f *file) error { return b.client.Delete(b.ctx, string(f.Name)) })
}

// modify sends one request for each file, and stops at an outage.
func (b *bucket) modify(files []*file, request func(*file) error) error {
	err := forEachObject(len(files), func(i int) error {
		err := b.classify(request(files[i]))
		if isOutage(err) {
			return err
		}
		files[i].err = err
		return nil
	})
	b.invalidate(files)
	return err
}

func (b *bucket) list() (listing, error) { return &bucketListing{bucket: b}, nil }

// bucketListing returns one page at a time, whatever count is asked for.
type bucketListing struct {
	bucket *bucket
	after  string
}

func (*bucketListing) close() {}

func (l *bucketListing) next(int) (entries []entry, done bool, err error) {
	page, err := l.bucket.listPage(l.after)
	for _, object := range page.Objects {
		entries = append(entries, entry{name: object.Name})
	}
	l.after = page.Through
	return entries, page.Last, err
}
