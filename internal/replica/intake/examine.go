package intake

import (
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
)

// candidate is an offer together with all that can be found out about it without
// the store's write lock.
type candidate struct {
	*Offer
	index    int // in Batch.Offers
	phase    record.Phase
	parseErr error // why the offer is refused before it is compared with the store

	version store.Version
	area    change.Area
	record  *fnsl.Record      // nil unless the offer is a record
	tried   []*fnsl.PublicKey // the keys that the record was checked against
	trusted bool              // one of those verified it, or the statement's signer is listed
}

// minPerWorker is how many records make it worth waking another core.
const minPerWorker = 16

// examine parses and verifies the offers, on every core.
func (in *Intake) examine(offers []Offer) ([]*candidate, error) {
	all := make([]candidate, len(offers))
	candidates := make([]*candidate, len(offers))
	parallel.Each(len(offers), minPerWorker, func(i int) {
		all[i] = candidate{Offer: &offers[i], index: i, phase: record.Others}
		all[i].parseErr = in.parse(&all[i])
		candidates[i] = &all[i]
	})
	keys := map[change.Area][]*fnsl.PublicKey{}
	err := in.store.View(func(tx *store.Tx) error {
		for _, c := range candidates {
			if _, known := keys[c.area]; !known && c.parseErr == nil {
				keys[c.area] = in.currentKeys(tx, c.area)
			}
		}
		return nil
	})
	in.verify(candidates, func(a change.Area) []*fnsl.PublicKey { return keys[a] })
	return candidates, err
}

// parse fills in the candidate from its body, or says why the node refuses it.
func (in *Intake) parse(c *candidate) error {
	var statement publisher.Statement
	var err error
	kind := in.kinds[c.Form]
	switch {
	case kind != nil:
		c.version, err = kind.Verify(c.Body)
		if err != nil {
			return err
		}
	case c.Form == change.Statement:
		statement, err = publisher.ParseStatement(c.Body)
		if err != nil {
			return err
		}
		c.version = record.VersionOfStatement(statement)
	default:
		c.record, err = fnsl.Parse(c.Body)
		if err != nil {
			return err
		}
		c.version = record.VersionOf(c.record, fnsl.KeyID{})
	}
	c.area = c.version.Name.Area()
	if c.Area != "" && c.Area != c.area {
		return fmt.Errorf("it came in area %s but belongs in %s", c.Area, c.area)
	}
	if kind != nil {
		return nil
	}
	network := record.NetworkOf(c.version.Name)
	if !in.trust.Carries(c.area) {
		return fmt.Errorf("this node does not carry network %q; "+
			"add a [[network]] with that name, or narrow the sender's areas", network)
	}
	c.trusted = c.Form == change.Statement && in.trust.Lists(network, statement.Signer)
	c.phase = record.PhaseOf(c.version.Name)
	return nil
}

// verify checks the signature of each record that has not yet been checked
// against the keys that keysFor gives.
func (in *Intake) verify(candidates []*candidate, keysFor func(change.Area) []*fnsl.PublicKey) {
	var pending []*candidate
	var last change.Area
	var keys []*fnsl.PublicKey
	for _, c := range candidates {
		if c.record == nil || c.parseErr != nil {
			continue
		}
		if c.area != last {
			last = c.area
			keys = keysFor(c.area)
		}
		if !slices.Equal(keys, c.tried) {
			c.tried = keys
			pending = append(pending, c)
		}
	}
	parallel.Each(len(pending), minPerWorker, func(i int) {
		c := pending[i]
		key, trusted := verifiedBy(c.record, c.tried)
		c.version.Key = change.KeyID(key)
		c.trusted = trusted
	})
}

func verifiedBy(r *fnsl.Record, keys []*fnsl.PublicKey) (fnsl.KeyID, bool) {
	for _, key := range keys {
		if r.Verify(key) {
			return key.ID(), true
		}
	}
	return fnsl.KeyID{}, false
}
