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
	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// Every request is paid for, and takes a round trip.
var bucketPace = pace{
	batch:      256, // about a second's worth, which is what a withdrawal may wait
	each:       eachAtOnce,
	retryCount: s3.Connections, maxRetry: time.Minute,
	patrolStep:    s3.PageSize * 9 / 10, // one page, even with some strays
	minPatrolRest: time.Minute, restBetweenPatrols: time.Hour,
}

// maxBackoff is the longest that a bucket is left alone after a failure.
const maxBackoff = 15 * time.Second

// bucket is the medium at an S3 location. An object is whole and durable once
// its upload is answered, so nothing is staged or synced.
type bucket struct {
	ctx    context.Context // ends with the Mirror's work
	client *s3.Client
	host   string
	now    func() time.Time

	mu        sync.Mutex
	reached   bool  // since the last failure
	failure   error // the last outage
	failed    time.Time
	backoff   time.Duration
	inventory *inventory // while there is a backlog
}

func newBucket(ctx context.Context, location s3.Location, now func() time.Time) (*bucket, error) {
	client, err := s3.New(location)
	return &bucket{ctx: ctx, client: client, host: location.Host(), now: now}, err
}

func eachAtOnce(n int, do func(i int) error) error {
	group, sound := errgroup.WithContext(context.Background())
	group.SetLimit(s3.Connections)
	for i := 0; i < n && sound.Err() == nil; i++ {
		group.Go(func() error { return do(i) })
	}
	return group.Wait()
}

// find costs nothing while all is well.
func (b *bucket) find(place) (_ place, err error) {
	b.forgetOldInventory()
	switch {
	case b.reached:
	case b.now().Sub(b.failed).Abs() < b.backoff:
		err = b.failure
	default:
		_, err = b.page("")
		b.reached = err == nil
	}
	return place{Mount: b.host}, err
}

// fail begins an outage, or prolongs one. Requests that fail together count once.
func (b *bucket) fail(cause error) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch since := b.now().Sub(b.failed).Abs(); {
	case since > 4*maxBackoff:
		b.backoff = time.Second
	case since >= b.backoff:
		b.backoff = min(2*b.backoff, maxBackoff)
	}
	b.reached, b.failure, b.failed, b.inventory = false, outage{cause}, b.now(), nil
	return b.failure
}

// judge tells an outage from the trouble of one object.
func (b *bucket) judge(err error) error {
	if _, refused := errors.AsType[s3.Refusal](err); refused || err == nil {
		return err
	}
	return b.fail(err)
}

func (b *bucket) page(after string) (s3.Page, error) {
	page, err := b.client.List(b.ctx, after)
	if err != nil {
		err = b.fail(err)
	}
	return page, err
}

// create is never asked for: a bucket's region and policy are the operator's to choose.
func (*bucket) create() error { return errors.ErrUnsupported }

// leaveWitness does nothing: an object would be served, and paid for at each change.
func (*bucket) leaveWitness(witness) {}

func (b *bucket) testify() (testimony, error) {
	page, err := b.page("")
	hasRecord := slices.ContainsFunc(page.Objects, func(o s3.Object) bool { return isRecordName(o.Name) })
	return testimony{empty: page.Last && !hasRecord, keepsNoWitness: true}, err
}

func (b *bucket) read(name change.Name) ([]byte, error) {
	content, err := b.client.Get(b.ctx, string(name), fnsl.MaxSize)
	if errors.Is(err, s3.ErrNoObject) {
		return nil, fs.ErrNotExist
	}
	return content, b.judge(err)
}

func (*bucket) stage([]*file) (tidy func()) { return func() {} }

func (b *bucket) land(files []*file) error {
	return b.change(files, func(f *file) error {
		headers := s3.Headers{ContentType: record.KindOf(f.Name).ContentType(), CacheControl: fnsl.CacheControl}
		return b.client.Put(b.ctx, string(f.Name), f.want, headers)
	})
}

func (b *bucket) remove(files []*file) error {
	return b.change(files, func(f *file) error { return b.client.Delete(b.ctx, string(f.Name)) })
}

func (b *bucket) change(files []*file, request func(*file) error) error {
	err := eachAtOnce(len(files), func(i int) error {
		err := b.judge(request(files[i]))
		if isOutage(err) {
			return err
		}
		files[i].err = err
		return nil
	})
	b.noteChanged(files)
	return err
}

func (b *bucket) list() (listing, error) { return &bucketListing{bucket: b}, nil }

type bucketListing struct {
	bucket *bucket
	after  string
}

func (*bucketListing) close() {}

func (l *bucketListing) next(int) (entries []entry, done bool, err error) {
	page, err := l.bucket.page(l.after)
	for _, object := range page.Objects {
		entries = append(entries, entry{name: object.Name})
	}
	l.after = page.Through
	return entries, page.Last, err
}
