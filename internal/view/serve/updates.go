package serve

import (
	"sync"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// updateCache lets all downloads of an update record share one copy. With a copy
// each, a few hundred slow clients would take gigabytes.
type updateCache struct {
	records Records

	mu     sync.Mutex
	latest map[fnsl.Name]update
}

type update struct {
	edition uint64
	record  []byte // must not be changed
	tag     entityTag
}

// shared returns the update that is served now. It is read and hashed once for
// each edition.
func (u *updateCache) shared(name fnsl.Name) (update, bool, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	edition, err := u.records.Edition(name)
	if err != nil {
		return update{}, false, err
	}
	if cached, ok := u.latest[name]; ok && cached.edition == edition {
		return cached, true, nil
	}
	delete(u.latest, name)
	// This may be a later edition already, which the next request reads again.
	record, ok, err := u.records.Served(name, nil)
	if !ok || err != nil {
		return update{}, false, err
	}
	fresh := update{edition: edition, record: record, tag: tagOf(record)}
	if edition != 0 {
		u.latest[name] = fresh
	}
	return fresh, true, nil
}
