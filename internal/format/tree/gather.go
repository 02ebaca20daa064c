package tree

import "bytes"

// Pages holds some of the objects that describe directories.
type Pages map[ID][]byte

// GatherPages returns the pages that a walk of a tree reads first, until they
// have about size bytes or one cannot be read.
func GatherPages(source Source, root Ref, size int) Pages {
	g := gatherer{source: source, pages: Pages{}, room: size}
	_ = g.walk(root)
	return g.pages
}

// gatherer is a Source that keeps a copy of what is read through it.
type gatherer struct {
	source Source
	pages  Pages
	room   int
}

func (g *gatherer) Get(id ID) ([]byte, error) {
	if g.room <= 0 {
		return nil, ErrMissing
	}
	page, err := g.source.Get(id)
	if err == nil {
		g.pages[id] = bytes.Clone(page)
		g.room -= len(page)
	}
	return page, err
}

func (g *gatherer) walk(dir Ref) error {
	return Open(g, dir).Each(func(e *Entry) error {
		if e.Kind != Directory {
			return nil
		}
		return g.walk(e.Ref)
	})
}
