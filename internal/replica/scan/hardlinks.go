package scan

import (
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/tree"
)

// unevenHardLinks returns the identities of the files whose names would come out
// with different times, because the old tree did not have them all alike. A mirror
// keeps such names as one file only if they all get the new release's time.
func unevenHardLinks(listing *Listing, source tree.Source, old tree.Ref) (map[uint64]bool, error) {
	if listing.options.Archive || !old.Dir || !hasHardLinks(listing.items) {
		return nil, nil
	}
	c := linkComparison{source: source, first: map[uint64]formerFile{}, uneven: map[uint64]bool{}}
	return c.uneven, c.compare(listing.items, old, 0)
}

// hasHardLinks reports whether a file in or below a directory has several names.
func hasHardLinks(items []item) bool {
	return slices.ContainsFunc(items, func(it item) bool {
		return it.hasOtherNames || it.children != nil && hasHardLinks(*it.children)
	})
}

// formerFile is what a name stood for in the old tree. It is zero for nothing.
type formerFile struct {
	content tree.ID
	kind    tree.Kind
	stamp   int64
}

type linkComparison struct {
	source tree.Source
	first  map[uint64]formerFile // of the first name that each file was seen under
	uneven map[uint64]bool
}

// compare goes through a directory beside its old self. stamp is the greatest on
// the old one's path.
func (c *linkComparison) compare(items []item, old tree.Ref, stamp int64) error {
	oldEntries := tree.Open(c.source, old)
	for i := range items {
		it := &items[i]
		e, err := oldEntries.Seek(it.name, nil)
		if err != nil {
			return err
		}
		var former formerFile
		var formerRef tree.Ref
		if e != nil {
			former = formerFile{content: e.Ref.ID, kind: e.Kind, stamp: max(stamp, e.Stamp)}
			formerRef = e.Ref
		}
		if it.children != nil {
			if err := c.compare(*it.children, formerRef, former.stamp); err != nil {
				return err
			}
		} else if it.hasOtherNames {
			c.note(it.identity, former)
		}
	}
	return nil
}

func (c *linkComparison) note(identity uint64, former formerFile) {
	first, seen := c.first[identity]
	if !seen {
		c.first[identity] = former
	} else if first != former {
		c.uneven[identity] = true
	}
}
