package mirror

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/sys/s3"
)

// An inventory caches a range of a bucket's listing. It saves a GET for each
// object that is absent or already has the wanted ETag. Names and ETags are kept
// as hashes, so that a million fit in tens of megabytes. If two names have the
// same hash, that only costs a GET.
type inventory struct {
	through  string // the last name that is covered
	complete bool   // the listing has ended, so all later names are covered too
	seed     maphash.Seed
	etags    map[uint64]uint64 // from the hash of a name to the hash of its ETag

	created  time.Time
	lastUsed time.Time
}

// newInventory returns an empty inventory for the names that follow after.
func newInventory(after string, now time.Time) *inventory {
	return &inventory{
		through: after,
		seed:    maphash.MakeSeed(),
		etags:   map[uint64]uint64{},
		created: now,
	}
}

func (inv *inventory) hash(text string) uint64 { return maphash.String(inv.seed, text) }
func (inv *inventory) set(name, etag string)   { inv.etags[inv.hash(name)] = inv.hash(etag) }
func (inv *inventory) covers(name string) bool { return inv.complete || name <= inv.through }

// compare sets the fault of f if the inventory is enough to tell. It returns
// false if the object has to be read.
//
// A listing may lag behind our own writes. So it never confirms a removal or a
// restoration, and never shows that an object which we wrote has gone missing.
func (inv *inventory) compare(f *file) (decided bool) {
	name := string(f.Name)
	etag, listed := inv.etags[inv.hash(name)]
	switch {
	case listed:
		matches := f.want != nil && etag == inv.hash(s3.ETagOf(f.want))
		return matches && (f.applied || !f.restored)
	case !inv.covers(name):
		return false
	case f.want == nil:
		return f.applied
	case f.applied:
		return false
	}
	// If the listing is wrong, this only costs an upload.
	f.markAbsent()
	return true
}

// add takes in the next page. It keeps the entries that invalidate has made, since
// the page may be older than our change.
func (inv *inventory) add(page s3.Page) {
	for _, object := range page.Objects {
		if _, known := inv.etags[inv.hash(object.Name)]; !known {
			inv.set(object.Name, object.ETag)
		}
	}
	inv.through = page.Through
	inv.complete = page.Last
}

// compareByListing requests pages in proportion to the number of files, however
// large the bucket is.
func (b *bucket) compareByListing(files []*file, order fileOrder) ([]*file, error) {
	// A page costs as much as a dozen GETs, so it does not pay for a few files.
	const (
		minFiles     = 16
		filesPerPage = 64
	)
	if len(files) == 0 {
		return files, nil
	}
	if order == logOrder && len(files) < minFiles {
		return files, nil
	}
	inv := b.inventoryFor(files, order)
	last := slices.MaxFunc(files, func(f, g *file) int { return cmp.Compare(f.Name, g.Name) })
	maxPages := 1 + len(files)/filesPerPage
	for range maxPages {
		if inv.covers(string(last.Name)) {
			break
		}
		page, err := b.listPage(inv.through)
		if err != nil {
			return nil, err
		}
		inv.add(page)
	}
	inv.lastUsed = b.now()
	var toRead []*file
	for _, f := range files {
		if !inv.compare(f) {
			toRead = append(toRead, f)
		}
	}
	return toRead, nil
}

// inventoryFor gives a check a fresh inventory that starts at its range of names.
// Batches from the log have scattered names, so they share one inventory of the
// whole bucket, and each batch extends it a little.
func (b *bucket) inventoryFor(files []*file, order fileOrder) *inventory {
	if order == nameOrder {
		first := string(files[0].Name)
		justBefore := first[:len(first)-1]
		return newInventory(justBefore, b.now())
	}
	if b.inventory == nil {
		b.inventory = newInventory("", b.now())
	}
	return b.inventory
}

// invalidate makes the next comparison read these objects, which we have changed.
func (b *bucket) invalidate(files []*file) {
	if b.inventory == nil {
		return
	}
	for _, f := range files {
		b.inventory.set(string(f.Name), "")
	}
}

// expireInventory bounds how long a change by another program can go unseen.
func (b *bucket) expireInventory() {
	if b.inventory == nil {
		return
	}
	idle := b.now().Sub(b.inventory.lastUsed).Abs()
	age := b.now().Sub(b.inventory.created).Abs()
	if idle > time.Minute || age > time.Hour {
		b.inventory = nil
	}
}
