package timetable

import (
	"crypto"
	"errors"
	"slices"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/record"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
)

// Stage schedules records to be published on every node at the given time. It
// refuses those that would be refused then, as far as that can be told now.
func (t *Timetable) Stage(offers []intake.Offer, at time.Time, p *intake.Publishing) ([]intake.Result, error) {
	var results []intake.Result
	var accepted []publisher.Timed
	err := t.store.View(func(tx *store.Tx) error {
		// futureKeys holds each network's key at that time, or nil if it stays the same.
		futureKeys := map[fnsl.Network]*fnsl.PublicKey{}
		for _, offer := range offers {
			r, err := fnsl.Parse(offer.Body)
			if err != nil {
				results = append(results, refusal(offer.Label, err.Error()))
				continue
			}
			if _, known := futureKeys[r.Network]; !known {
				futureKeys[r.Network] = scheduledKey(tx, r.Network, at)
			}
			predicted := t.intake.Predict(tx, r, futureKeys[r.Network], at, p)
			if predicted.Outcome != intake.Applied {
				results = append(results, predicted)
				continue
			}
			accepted = append(accepted, publisher.Timed{Name: r.Name, At: at, Record: offer.Body})
			if r.Kind == fnsl.Certificate {
				futureKeys[r.Network] = r.NetworkKey
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	staged, err := t.signAndApply(accepted, p.Keys)
	return append(results, staged...), err
}

// scheduledKey returns the network key in a timed certificate that will be due
// by the given time, or nil if there is none.
func scheduledKey(tx *store.Tx, network fnsl.Network, at time.Time) *fnsl.PublicKey {
	v, found := timedVersion(tx, record.CertificateOf(network))
	if !found || !isDue(tx, &v, at) {
		return nil
	}
	certificate, err := fnsl.Parse(innerRecord(tx, &v))
	if err != nil {
		return nil
	}
	return certificate.NetworkKey
}

// signAndApply signs timed records and offers them to the intake.
func (t *Timetable) signAndApply(all []publisher.Timed, keys []crypto.Signer) ([]intake.Result, error) {
	var results []intake.Result
	batch := intake.Batch{
		From:       store.ByHand,
		Publishing: &intake.Publishing{},
		// A cancellation races against the clock, so it must not queue behind a backlog.
		Urgent: slices.ContainsFunc(all, func(timed publisher.Timed) bool { return isCancellation(&timed) }),
	}
	err := t.store.View(func(tx *store.Tx) error {
		for _, timed := range all {
			timed.Serial = t.nextSerial(tx, change.Name(timed.Name))
			body, err := t.sign(&timed, keys)
			if err != nil {
				results = append(results, refusal(string(timed.Name), err.Error()))
				continue
			}
			batch.Offers = append(batch.Offers, intake.Offer{
				Change: change.Change{Form: change.Timed, Body: body},
				Label:  string(timed.Name),
			})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	applied, _, err := t.intake.Apply(batch)
	return append(results, applied...), err
}

// nextSerial returns a serial above the stored one. It follows the clock, so that
// it is also above the serials that a wiped store has forgotten.
func (t *Timetable) nextSerial(tx *store.Tx, name change.Name) uint64 {
	serial := uint64(max(1, t.now().UnixMilli()))
	if last, found := timedVersion(tx, name); found {
		serial = max(serial, serialOf(&last)+1)
	}
	return serial
}

func (t *Timetable) sign(timed *publisher.Timed, keys []crypto.Signer) ([]byte, error) {
	key, err := t.trust.Signer(timed.Name.Network(), keys)
	if err != nil {
		return nil, err
	}
	body, err := timed.SignWith(key)
	if err != nil {
		return nil, err
	}
	if len(body) > change.MaxSize {
		return nil, errors.New("it is too large to be sent ahead; publish the update now, and time its status record")
	}
	return body, nil
}

func refusal(label, reason string) intake.Result {
	return intake.Result{Label: label, Outcome: intake.Refused, Reason: reason}
}
