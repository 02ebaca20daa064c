package control

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// HeldRequest chooses the lookup records that Held returns.
type HeldRequest struct {
	// Sample is how many served lookups, and how many withdrawn ones, to choose
	// at random from each network.
	Sample int
	Names  []fnsl.Name
}

// HeldResponse is what an audit compares a server with.
type HeldResponse struct {
	Records   [][]byte
	Withdrawn map[fnsl.Name]fnsl.UID // the highest UID that is withdrawn
}

func (h *recordHandlers) held(_ context.Context, request HeldRequest) (HeldResponse, error) {
	n, release := h.useNode()
	defer release()
	response := HeldResponse{Withdrawn: map[fnsl.Name]fnsl.UID{}}
	err := n.Store.View(func(tx *store.Tx) error {
		names := request.Names
		for _, area := range tx.Index.Areas() {
			if n.Areas.Carries(area) && isAudited(area) {
				names = append(names, sample(tx, area, request.Sample)...)
			}
		}
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			if body := record.ServedBytes(tx, name); body != nil {
				response.Records = append(response.Records, bytes.Clone(body))
			} else if v, ok := withdrawal(tx, change.Name(name)); ok {
				response.Withdrawn[name] = record.UID(&v)
			}
		}
		return nil
	})
	return response, err
}

func isAudited(area change.Area) bool {
	_, kind := record.Split(area)
	holdsRecords := kind != 0
	return holdsRecords && kind != fnsl.Setup && kind != fnsl.Error
}

// withdrawal returns the version that keeps a name out of service. The statement
// may have arrived without the record.
func withdrawal(tx *store.Tx, name change.Name) (store.Version, bool) {
	held, ok := tx.Index.Record(name)
	if ok && !held.Withdrawn {
		return store.Version{}, false
	}
	statement, _ := tx.Index.Statement(name, tx.Keys.StatementKey(name.Area()))
	if statement.Withdrawn {
		return statement, true
	}
	return held, ok
}

// sample returns the names that are served or withdrawn in an area. In an area
// of lookups, it returns at most maxLookups of each.
func sample(tx *store.Tx, area change.Area, maxLookups int) []fnsl.Name {
	size := math.MaxInt
	if _, kind := record.Split(area); kind == fnsl.Lookup {
		size = maxLookups
	}
	served := reservoir{size: size}
	withdrawn := reservoir{size: size}
	var last change.Name
	for v := range tx.Index.Versions(area) {
		// A name's record comes before its statements, and decides if it is there.
		switch {
		case v.Name == last:
		case v.Withdrawn:
			withdrawn.offer(fnsl.Name(v.Name))
		case v.Form == change.Record:
			served.offer(fnsl.Name(v.Name))
		default:
			continue
		}
		last = v.Name
	}
	return append(served.names, withdrawn.names...)
}

// A reservoir keeps a uniform random sample of the names that it is offered.
type reservoir struct {
	size, offered int
	names         []fnsl.Name
}

func (r *reservoir) offer(name fnsl.Name) {
	r.offered++
	if r.offered <= r.size {
		r.names = append(r.names, name)
	} else if i := rand.IntN(r.offered); i < r.size {
		r.names[i] = name
	}
}

// Held returns the certificate, topology, status and update records that the
// node serves or knows to be withdrawn, and the lookups that were asked for.
func (c *Client) Held(request HeldRequest) (HeldResponse, error) { return routeHeld.call(c, request) }
