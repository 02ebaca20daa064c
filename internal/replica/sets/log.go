package sets

import (
	"encoding/binary"
	"errors"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/sys/diskspace"
)

// VersionOf returns a release as the log ranks it.
func VersionOf(set release.Name, id release.ID) store.Version {
	v := store.Version{Form: change.Release, Name: change.SetName(set)}
	binary.BigEndian.PutUint64(v.Serial[:], id.Serial)
	copy(v.Digest[:], id.Hash[:])
	return v
}

// IDOf returns the release that has a rank.
func IDOf(rank store.Rank) release.ID {
	return release.ID{Serial: binary.BigEndian.Uint64(rank[:]), Hash: [8]byte(rank[len(change.Serial{}):])}
}

// Parse reads a release and returns it with its set. If the release is malformed
// or not admitted, only the error is returned. If the release is returned with
// an error, it is sound but its set could not be opened.
func (s *Registry) Parse(text []byte) (*Set, *release.Signed, error) {
	r, err := release.Parse(text)
	if err != nil {
		return nil, nil, err
	}
	if err := s.Admit(&r.Release); err != nil {
		s.noteRefusal(r.ID, err)
		return nil, nil, err
	}
	set, err := s.Set(r.Set)
	return set, r, err
}

func (s *Registry) noteRefusal(id release.ID, reason error) {
	const maxRefusals = 256
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.refusals) >= maxRefusals || s.refusals == nil {
		s.refusals = map[release.ID]string{}
	}
	s.refusals[id] = reason.Error()
}

// Blocker returns the reason why the node will not serve a release until its
// operator acts, or "".
func (s *Registry) Blocker(name release.Name, id release.ID) string {
	s.mu.Lock()
	refusal := s.refusals[id]
	set := s.sets[name]
	s.mu.Unlock()
	if refusal != "" || set == nil {
		return refusal
	}
	return set.blocker(id)
}

// Verify checks the text of a release and returns its version. With Stored, it
// makes a Registry the intake.Kind of releases.
func (s *Registry) Verify(text []byte) (store.Version, error) {
	_, r, err := s.Parse(text)
	if err != nil {
		return store.Version{}, err
	}
	return VersionOf(r.Set, r.ID), nil
}

// Stored tells a set that one of its releases has been put in the log.
func (s *Registry) Stored(c change.Change) error {
	set, r, err := s.Parse(c.Body)
	if err != nil {
		return err
	}
	return set.History.Add(r, c.Trail)
}

// AlignWithLog brings the sets and the log into agreement, since a crash or a
// restore may have left either behind. It gives each set its latest release from
// the log, and returns the releases that the log lacks.
func (s *Registry) AlignWithLog(st *store.Store) (unlogged []change.Change, err error) {
	if len(s.Rules) == 0 {
		return nil, nil
	}
	var logged []change.Change
	err = st.Update(func(tx *store.Tx) error {
		var err error
		logged, err = s.loggedReleases(tx)
		if err != nil {
			return err
		}
		unlogged = s.unloggedReleases(tx)
		return nil
	})
	for _, c := range logged {
		// A full disk must not keep the node from starting, and so from freeing it.
		// The set has the release in memory, and saves it later.
		if storeErr := s.Stored(c); !diskspace.IsFull(storeErr) {
			err = errors.Join(err, storeErr)
		}
	}
	return unlogged, err
}

// loggedReleases returns the log's release of each set that the node carries.
// It drops from the log a release that the node no longer admits, say because
// its key was removed, since that release could outrank the next good one.
func (s *Registry) loggedReleases(tx *store.Tx) ([]change.Change, error) {
	var logged []change.Change
	for _, area := range tx.Index.Areas() {
		name, isSet := area.Set()
		if !isSet || s.For(name) == nil {
			continue
		}
		version, held := tx.Index.Record(change.SetName(name))
		if !held {
			continue
		}
		c := tx.Log.Change(&version)
		_, r, err := s.Parse(c.Body)
		switch {
		case r == nil:
			tx.Log.Drop(&version)
		case err != nil:
			return logged, err
		default:
			logged = append(logged, change.Change{Body: r.Text, Trail: c.Trail})
		}
	}
	return logged, nil
}

// unloggedReleases returns the latest release of each set, where it outranks
// the one in the log.
func (s *Registry) unloggedReleases(tx *store.Tx) []change.Change {
	var unlogged []change.Change
	for _, set := range s.All() {
		r := set.state.latest()
		if r != nil && s.Admit(&r.Release) == nil && OutranksLog(tx, r.Signed) {
			unlogged = append(unlogged, change.Change{Form: change.Release, Body: r.Text, Trail: r.Trail})
		}
	}
	return unlogged
}

// OutranksLog reports whether a release outranks the one in the log.
func OutranksLog(tx *store.Tx, r *release.Signed) bool {
	v := VersionOf(r.Set, r.ID)
	held, ok := tx.Index.Record(v.Name)
	return !ok || v.Compare(&held) > 0
}
