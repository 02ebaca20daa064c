package tree

import "bytes"

// PageCache keeps the pages that were used last, in bounded memory. Its zero value
// is ready. It is not safe for concurrent use.
type PageCache struct {
	// A page that is used goes into recent. When that is full, it replaces older.
	recent Pages
	older  Pages
	size   int // of recent
}

// Before puts the cache in front of a Source, which is then read only on a cache miss.
func (c *PageCache) Before(source Source) Source { return cachedSource{cache: c, source: source} }

func (c *PageCache) add(id ID, page []byte) {
	const maxSize = 2 << 20
	if c.recent == nil || c.size > maxSize {
		c.older = c.recent
		c.recent = Pages{}
		c.size = 0
	}
	c.recent[id] = page
	c.size += len(id) + len(page)
}

type cachedSource struct {
	cache  *PageCache
	source Source
}

func (s cachedSource) Get(id ID) ([]byte, error) {
	if page, found := s.cache.recent[id]; found {
		return page, nil
	}
	page, found := s.cache.older[id]
	if !found {
		object, err := s.source.Get(id)
		if err != nil {
			return nil, err
		}
		page = bytes.Clone(object) // It may be part of a much larger buffer.
	}
	s.cache.add(id, page)
	return page, nil
}
