package tree

import "testing"

func TestPageCacheKeepsWhatIsUsedInBoundedMemory(t *testing.T) {
	pages := &countedPages{Pages: Pages{}}
	var cache PageCache
	source := cache.Before(pages)
	page := make([]byte, 4<<10)
	const count = 10_000
	for i := range count {
		once := ID{1, byte(i), byte(i >> 8)}
		pages.Pages[once] = page
		for _, id := range []ID{once, {}} {
			if _, err := source.Get(id); err != nil {
				t.Fatal(err)
			}
		}
	}
	if held := len(cache.recent) + len(cache.older); pages.gets != count+1 || held > 1100 {
		t.Errorf("read %d pages, and holds %d", pages.gets, held)
	}
}
