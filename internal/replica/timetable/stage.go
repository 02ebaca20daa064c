package timetable

import (
	"crypto/ed25519"
	"errors"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Stage sends records ahead, to be published everywhere at a time. It refuses
// those that would be refused then, as far as can be told now.
func (t *Timetable) Stage(offers []intake.Offer, at time.Time, p *intake.Publishing) (results []intake.Result, err error) {
	var timed []publisher.Timed
	err = t.store.View(func(tx *store.Tx) error {
		coming := map[fnsl.Network]*fnsl.PublicKey{}
		for _, offer := range offers {
			r, err := fnsl.Parse(offer.Body)
			if err != nil {
				results = append(results, intake.Result{Label: offer.Label, Outcome: intake.Refused, Reason: err.Error()})
				continue
			}
			if _, known := coming[r.Network]; !known {
				coming[r.Network] = t.keyAt(tx, r.Network, at)
			}
			if result := t.intake.Predict(tx, r, coming[r.Network], at, p); result.Outcome != intake.Applied {
				results = append(results, result)
				continue
			}
			if timed = append(timed, publisher.Timed{Name: r.Name, At: at, Record: offer.Body}); r.Kind == fnsl.Certificate {
				coming[r.Network] = r.NetworkKey
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	staged, err := t.send(timed, p.Keys)
	return append(results, staged...), err
}

// keyAt returns the network key in a certificate that is due by then, or nil.
func (t *Timetable) keyAt(tx *store.Tx, network fnsl.Network, at time.Time) *fnsl.PublicKey {
	if v, held := tx.Index.Record(change.TimedName(record.CertificateOf(network))); held && IsWaiting(tx, &v) && !TimeOf(&v).After(at) {
		if certificate, err := fnsl.Parse(recordIn(tx, &v)); err == nil {
			return certificate.NetworkKey
		}
	}
	return nil
}

// Waits reports whether a record of that name has been sent ahead.
func (t *Timetable) Waits(name fnsl.Name) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, waits := t.waiting[change.Name(name)]
	return waits
}

// Cancel takes back records that were sent ahead.
func (t *Timetable) Cancel(names []fnsl.Name, keys []ed25519.PrivateKey) (results []intake.Result, err error) {
	var timed []publisher.Timed
	for _, name := range names {
		if t.Waits(name) {
			timed = append(timed, publisher.Timed{Name: name, At: t.now().Truncate(time.Second)})
		} else {
			results = append(results, intake.Result{Label: string(name), Outcome: intake.Refused,
				Reason: `no such record waits for its time; "fnsrelay list --due" shows those that do`})
		}
	}
	cancelled, err := t.send(timed, keys)
	return append(results, cancelled...), err
}

// send signs and enters timed records. A serial follows the clock, so that it
// outranks those that a wiped store has forgotten.
func (t *Timetable) send(all []publisher.Timed, keys []ed25519.PrivateKey) (results []intake.Result, err error) {
	batch := intake.Batch{From: store.ByHand, Publishing: &intake.Publishing{}}
	err = t.store.View(func(tx *store.Tx) error {
		for _, timed := range all {
			timed.Serial = uint64(max(1, t.now().UnixMilli()))
			if last, held := tx.Index.Record(change.TimedName(change.Name(timed.Name))); held {
				timed.Serial = max(timed.Serial, serialOf(&last)+1)
			}
			var body []byte
			key, err := t.trust.Signer(timed.Name.Network(), keys)
			if err == nil {
				if body = timed.Sign(key); len(body) > change.MaxSize {
					err = errors.New("it is too large to be sent ahead; publish the update now, and time its status record")
				}
			}
			if err != nil {
				results = append(results, intake.Result{Label: string(timed.Name), Outcome: intake.Refused, Reason: err.Error()})
				continue
			}
			batch.Offers = append(batch.Offers, intake.Offer{Label: string(timed.Name), Change: change.Change{Form: change.Timed, Body: body}})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	sent, _, err := t.intake.Apply(batch)
	return append(results, sent...), err
}
