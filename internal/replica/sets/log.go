package sets

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/release"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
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

// Parse reads a release that the node takes, and returns its set.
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

// Blocker says why the node will not serve a release until its operator acts,
// or is "".
func (s *Registry) Blocker(name release.Name, id release.ID) string {
	s.mu.Lock()
	refusal, set := s.refusals[id], s.sets[name]
	s.mu.Unlock()
	if refusal != "" || set == nil {
		return refusal
	}
	return view(set, func() string {
		const fresh = 500 * time.Millisecond
		switch h := set.Releases.find(id); {
		case h != nil && h.Fault != "":
			return h.Fault
		case set.trouble == nil || set.attempted != id:
		case s.now().Sub(set.attemptedAt) < fresh:
			return set.trouble.Error()
		default:
			set.tryAgain() // the operator may just have mended it
		}
		return ""
	})
}

// Verify makes a Shelf the intake.Kind of releases.
func (s *Registry) Verify(text []byte) (store.Version, error) {
	_, r, err := s.Parse(text)
	if err != nil {
		return store.Version{}, err
	}
	return VersionOf(r.Set, r.ID), nil
}

// Stored tells a set of a release in the log.
func (s *Registry) Stored(c change.Change) error {
	set, r, err := s.Parse(c.Body)
	if err != nil {
		return err
	}
	return set.Note(r, c.Trail)
}

// Join gives the sets the latest releases in the log, and returns those that the
// log lacks: a crash or a restore may have parted them. A release whose key is
// no longer listed leaves the log, where it would outrank the next.
func (s *Registry) Join(st *store.Store) (unlogged []change.Change, err error) {
	if len(s.Rules) == 0 {
		return nil, nil
	}
	var logged []change.Change
	err = st.Update(func(tx *store.Tx) error {
		for _, a := range tx.Index.Areas() {
			name, isSet := a.Set()
			if v, held := tx.Index.Record(change.SetName(name)); isSet && held && s.For(name) != nil {
				c := tx.Log.Change(&v)
				if _, r, err := s.Parse(c.Body); err != nil && r == nil {
					tx.Log.Drop(&v)
				} else if err != nil {
					return err
				} else {
					logged = append(logged, change.Change{Body: r.Text, Trail: c.Trail})
				}
			}
		}
		for _, set := range s.All() {
			if h := view(set, set.latest); h != nil && s.Admit(&h.Release) == nil && IsNews(tx, h.Signed) {
				unlogged = append(unlogged, change.Change{Form: change.Release, Body: h.Text, Trail: h.Trail})
			}
		}
		return nil
	})
	for _, c := range logged {
		err = errors.Join(err, s.Stored(c))
	}
	return unlogged, err
}

// IsNews reports whether a release outranks the one in the log.
func IsNews(tx *store.Tx, r *release.Signed) bool {
	v := VersionOf(r.Set, r.ID)
	held, ok := tx.Index.Record(v.Name)
	return !ok || v.Compare(&held) > 0
}
