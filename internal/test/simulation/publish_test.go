package simulation

import (
	"crypto"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
)

// An operator publishes at one node. The two operators do not consult each other.
type operator struct{ *host }

func (w *world) anyOperator() operator { return operator{pick(w, "publisher", w.publishers[:]...)} }

// signingKeys returns the one key that the operator signs with. The first operator's is
// the one that gets replaced.
func (o operator) signingKeys() []crypto.Signer {
	signer := lasting
	if o.host == o.world.publishers[0] {
		signer = retiring
		if o.keys.publishers.lists(successor) {
			signer = successor
		}
	}
	return []crypto.Signer{o.world.corpus.publishers[signer]}
}

// recent returns a version of name that the operator might sign just now.
func (o operator) recent(name fnsl.Name) *record {
	w := o.world
	key := max(1, o.told.era())
	candidates := slices.DeleteFunc(slices.Clone(w.corpus.versions[name]), func(r *record) bool {
		isRecent := r.serial == w.serial || r.serial == w.serial-1
		hasCurrentKey := r.era == anyEra || r.era == key
		return !isRecent || !hasCurrentKey || !w.signs(r)
	})
	return history.PickBy(w.events, "version", candidates, w.corpus.versionLabel)
}

// versionLabel names a version in a list of events: its serial, and a letter
// that tells it from the other versions with that serial.
func (c *corpus) versionLabel(r *record) string {
	letter := 'a'
	for _, other := range c.versions[r.name] {
		if other == r {
			break
		}
		if other.serial == r.serial {
			letter++
		}
	}
	return fmt.Sprintf("%d%c", r.serial, letter)
}

// signs reports whether r is by the root key that has its serial in this world.
func (w *world) signs(r *record) bool {
	return r.root == lasting || (r.root == successor) == (r.serial >= w.newRootFrom)
}

func (w *world) publish() {
	o := w.anyOperator()
	if w.oneIn("crowd", 150) {
		o.publish(false, w.corpus.crowd[max(1, o.told.era())]...)
	} else {
		o.publish(false, o.recent(w.anyName()))
	}
}

func (w *world) publishCertificate() {
	versions := w.corpus.versions[certificateName]
	w.anyOperator().publish(false, versions[slices.IndexFunc(versions, func(r *record) bool { return r.serial == w.serial && w.signs(r) })])
}

// republish restores a record that is withdrawn.
func (w *world) republish() {
	o := w.anyOperator()
	for _, name := range w.corpus.names {
		if r := o.told.best(name); r != nil && o.told.hides(r) && w.oneIn(string(name), 2) {
			o.publish(true, r)
		}
	}
}

func (o operator) publish(force bool, records ...*record) {
	batch := intake.Batch{Publishing: &intake.Publishing{Keys: o.signingKeys(), Force: force}}
	for _, r := range records {
		o.world.published[r] = true
		batch.Offers = append(batch.Offers, intake.Offer{
			Change:   change.Change{Form: change.Record, Body: r.body},
			Restores: true,
		})
	}
	results, _, err := o.node.Intake.Apply(batch)
	check(err)
	o.world.logf("%s publishes %s and %d more: %s", o, records[0], len(records)-1, results[0].Outcome)
	o.admitStatements(func(s statement) bool {
		return !s.withdraws && slices.ContainsFunc(records, func(r *record) bool { return r.name == s.name && r.serial == s.serial })
	})
	for i, r := range records {
		taken := !results[i].IsRejected()
		if o.told.isCurrent(r) && taken != o.mayPublish(r, force) {
			fail("%s: publishing %s over %s: %s %s", o, r, o.told.best(r.name), results[i].Outcome, results[i].Reason)
		}
		if taken {
			o.told.learnRecord(r)
			o.meant(r)
		}
		if taken && o.told.isCurrent(r) && o.told.visible(r.name) != r {
			fail("%s: %s is published, and yet withdrawn", o, r)
		}
	}
	o.checkStore()
}

func (o operator) mayPublish(r *record, force bool) bool {
	if found := o.held[r.name]; found.withdrawn && r.renews(found.record) && !force {
		return false
	}
	held := o.told.best(r.name)
	return (held == nil || held == r || held.serial < r.serial) && o.told.statements[subject{r.name, r.era}].serial <= r.serial
}

func (w *world) withdraw() { w.anyOperator().withdraw(w.anyName()) }

func (o operator) withdraw(name fnsl.Name) {
	check(o.node.Store.Update(func(tx *store.Tx) error {
		o.world.logf("%s withdraws %s: %s", o, name, o.node.Intake.Withdraw(tx, name, o.signingKeys()).Outcome)
		return nil
	}))
	o.admitStatements(func(s statement) bool { return s.name == name && (s.withdraws || o.restates(s)) })
	o.checkStore()
	if o.held[name].served != nil {
		fail("%s: %s is served after its withdrawal", o, name)
	}
}
