package control

import (
	"context"

	"github.com/fnsrelay/fnsrelay/internal/replica/sets"
)

func (h *setHandlers) lastFlags(_ context.Context, request setRequest[none]) (flags sets.LastFlags, err error) {
	err = h.withSet(request.Set, func(w sets.Writer) (err error) {
		flags, err = w.LastFlags()
		return err
	})
	return flags, err
}

// LastFlags returns what the node remembers of the last release that was made on it.
func (set *Set) LastFlags() (sets.LastFlags, error) { return callSet(set, routeLastFlags, none{}) }

func (h *setHandlers) saveLastFlags(_ context.Context, request setRequest[sets.LastFlags]) (none, error) {
	err := h.withSet(request.Set, func(w sets.Writer) error { return w.SaveLastFlags(request.Value) })
	return none{}, err
}

// SaveLastFlags saves the flags of a release for the next one.
func (set *Set) SaveLastFlags(flags sets.LastFlags) error {
	_, err := callSet(set, routeSaveLastFlags, flags)
	return err
}
