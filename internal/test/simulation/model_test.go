package simulation

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
)

// The model shares no code with the node. It is the greatest record and the
// greatest statement that a node has been told of, for each name and key, so
// neither order nor repetition can matter to it.

type subject struct {
	name fnsl.Name
	era  era
}

type statement struct {
	subject
	serial, counter int
	withdraws       bool
	signer          generation
}

func (s statement) outranks(other statement) bool {
	order := cmp.Or(s.serial-other.serial, s.counter-other.counter)
	return order > 0 || order == 0 && s.withdraws && !other.withdraws
}

// outranks takes any record to be above none.
func (r *record) outranks(other *record) bool {
	return other == nil || cmp.Or(int(r.era-other.era), r.serial-other.serial, bytes.Compare(r.digest[:], other.digest[:])) > 0
}

type model struct {
	records    map[subject]*record
	statements map[subject]statement
	keys       *keyring // of the node's config
}

func newModel(keys *keyring) model {
	return model{map[subject]*record{}, map[subject]statement{}, keys}
}

func (m model) clone() model { return model{maps.Clone(m.records), maps.Clone(m.statements), m.keys} }

// shared returns what both know.
func (m model) shared(other model) model {
	both := m.clone()
	maps.DeleteFunc(both.records, func(about subject, r *record) bool { return other.records[about] != r })
	maps.DeleteFunc(both.statements, func(about subject, s statement) bool { return other.statements[about] != s })
	return both
}

func (m model) only(kinds []fnsl.Kind) model {
	some := m.clone()
	maps.DeleteFunc(some.records, func(about subject, _ *record) bool { return !slices.Contains(kinds, about.name.Kind()) })
	maps.DeleteFunc(some.statements, func(about subject, _ statement) bool { return !slices.Contains(kinds, about.name.Kind()) })
	return some
}

func (m model) learnRecord(r *record) {
	if about := (subject{r.name, r.era}); m.keys.roots.lists(r.root) && r.outranks(m.records[about]) {
		m.records[about] = r
	}
}

func (m model) learnStatement(s statement) {
	if s.outranks(m.statements[s.subject]) {
		m.statements[s.subject] = s
	}
}

// era returns that of the newest certificate, or zero if no root key vouches
// for one.
func (m model) era() era {
	certificate := m.records[subject{certificateName, anyEra}]
	if certificate != nil && m.keys.roots.lists(certificate.root) {
		return eraOf(certificate.serial)
	}
	return 0
}

func (m model) isCurrent(r *record) bool {
	return m.keys.roots.lists(r.root) && (r.era == anyEra || r.era == m.era())
}

// current returns what a name is about under the keys that are current.
func (m model) current(name fnsl.Name) subject {
	if name.Kind().RootSigned() {
		return subject{name, anyEra}
	}
	return subject{name, m.era()}
}

// best returns the record to hold under a current key, withdrawn or not.
func (m model) best(name fnsl.Name) *record { return m.records[m.current(name)] }

func (m model) hides(r *record) bool {
	s := m.statements[subject{r.name, r.era}]
	return r.serial < s.serial || r.serial == s.serial && s.withdraws
}

// visible is best, unless that is withdrawn.
func (m model) visible(name fnsl.Name) *record {
	if r := m.best(name); r != nil && !m.hides(r) {
		return r
	}
	return nil
}

// announcesMore reports whether status is a status record whose update has yet
// to replace that older one.
func announcesMore(status, update *record) bool {
	return status != nil && status.name == statusName && update != nil && update.serial < status.serial
}

// mentions reports whether there is a statement about name under any key.
func (m model) mentions(name fnsl.Name) bool {
	for about := range m.statements {
		if about.name == name {
			return true
		}
	}
	return false
}
