package simulation

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/test/history"
)

// A desk is a publisher at its node. The two do not consult each other.
type desk struct{ *host }

func (w *world) anyDesk() desk { return desk{pick(w, "publisher", w.publishers[:]...)} }

// signingKeys returns the one key that the desk signs with. The first desk's is
// the one that gets replaced.
func (d desk) signingKeys() []ed25519.PrivateKey {
	signer := lasting
	if d.host == d.world.publishers[0] {
		if signer = retiring; d.keys.publishers.lists(successor) {
			signer = successor
		}
	}
	return []ed25519.PrivateKey{d.world.corpus.publishers[signer]}
}

// recent returns a version of name that the desk might sign just now.
func (d desk) recent(name fnsl.Name) *record {
	w := d.world
	key := max(1, d.told.era())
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
	d := w.anyDesk()
	if w.oneIn("crowd", 150) {
		d.publish(false, w.corpus.crowd[max(1, d.told.era())]...)
	} else {
		d.publish(false, d.recent(w.anyName()))
	}
}

func (w *world) publishCertificate() {
	versions := w.corpus.versions[certificateName]
	w.anyDesk().publish(false, versions[slices.IndexFunc(versions, func(r *record) bool { return r.serial == w.serial && w.signs(r) })])
}

// republish restores a record that is withdrawn.
func (w *world) republish() {
	d := w.anyDesk()
	for _, name := range w.corpus.names {
		if r := d.told.best(name); r != nil && d.told.hides(r) && w.oneIn(string(name), 2) {
			d.publish(true, r)
		}
	}
}

func (d desk) publish(force bool, records ...*record) {
	batch := intake.Batch{Publishing: &intake.Publishing{Keys: d.signingKeys(), Force: force}}
	for _, r := range records {
		d.world.published[r] = true
		batch.Offers = append(batch.Offers, intake.Offer{Change: change.Change{Form: change.Record, Body: r.body}, Restores: true})
	}
	results, _, err := d.node.Intake.Apply(batch)
	check(err)
	d.world.tell("%s publishes %s and %d more: %s", d, records[0], len(records)-1, results[0].Outcome)
	d.admitStatements(func(s statement) bool {
		return !s.withdraws && slices.ContainsFunc(records, func(r *record) bool { return r.name == s.name && r.serial == s.serial })
	})
	for i, r := range records {
		taken := !results[i].IsRejected()
		if d.told.isCurrent(r) && taken != d.mayPublish(r, force) {
			fail("%s: publishing %s over %s: %s %s", d, r, d.told.best(r.name), results[i].Outcome, results[i].Reason)
		}
		if taken {
			d.told.learnRecord(r)
			d.meant(r)
		}
		if taken && d.told.isCurrent(r) && d.told.visible(r.name) != r {
			fail("%s: %s is published, and yet withdrawn", d, r)
		}
	}
	d.checkStore()
}

func (d desk) mayPublish(r *record, force bool) bool {
	if found := d.held[r.name]; found.withdrawn && r.renews(found.record) && !force {
		return false
	}
	held := d.told.best(r.name)
	return (held == nil || held == r || held.serial < r.serial) && d.told.statements[subject{r.name, r.era}].serial <= r.serial
}

func (w *world) withdraw() { w.anyDesk().withdraw(w.anyName()) }

func (d desk) withdraw(name fnsl.Name) {
	check(d.node.Store.Update(func(tx *store.Tx) error {
		d.world.tell("%s withdraws %s: %s", d, name, d.node.Intake.Withdraw(tx, name, d.signingKeys()).Outcome)
		return nil
	}))
	d.admitStatements(func(s statement) bool { return s.name == name && (s.withdraws || d.restates(s)) })
	if d.checkStore(); d.held[name].served != nil {
		fail("%s: %s is served after its withdrawal", d, name)
	}
}
