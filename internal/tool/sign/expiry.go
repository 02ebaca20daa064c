package sign

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

// ParseExpiry reads a last day: 31-Dec-2030, 2030-12-31, or 90d from now.
func ParseExpiry(s string, now time.Time) (time.Time, error) {
	today := now.UTC().Truncate(24 * time.Hour)
	if number, ok := strings.CutSuffix(s, "d"); ok {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return today.AddDate(0, 0, int(days)), nil
		}
	}
	for _, layout := range []string{fnsl.DateLayout, time.DateOnly} {
		if day, err := time.Parse(layout, s); err == nil {
			if day.Before(today) {
				return time.Time{}, fmt.Errorf("%s is in the past", s)
			}
			return day, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a day; write 31-Dec-2030, 2030-12-31, or 90d for 90 days from now", s)
}

// fillExpiry sets EXPIRATION to s.Expires, if that is set. Otherwise it sets it
// to a year after day in a draft that has none, and in a signed record that is
// due for renewal on that day.
func (s *Signer) fillExpiry(j *job, day time.Time) error {
	if !s.Expires.IsZero() {
		return s.setExpiry(j, s.Expires)
	}
	own := j.draft.value("EXPIRATION")
	last, err := time.Parse(fnsl.DateLayout, own)
	needsRenewal := err == nil && j.draft.signed && fnsl.NeedsRenewal(last, day)
	switch {
	case own == "", j.defaultExpiry, needsRenewal:
		j.defaultExpiry = true
		return s.setExpiry(j, day.UTC().Truncate(24*time.Hour).AddDate(1, 0, 0))
	case err == nil && s.isPast(last):
		return fmt.Errorf("EXPIRATION=%q is in the past; change it, or renew it with --expires", own)
	}
	j.expires = last
	return nil
}

// setExpiry sets EXPIRATION to wanted, or to the end of the license or address
// if that comes first.
func (s *Signer) setExpiry(j *job, wanted time.Time) error {
	if name, limit := j.draft.validity(); name != "" && limit.Before(wanted) {
		validity := limit.Format(fnsl.DateLayout)
		if s.isPast(limit) {
			return fmt.Errorf("%s=%q is in the past, and the record may not outlast it; extend it in the draft",
				name, validity)
		}
		wanted = limit
		if !j.defaultExpiry && !fnsl.NeedsRenewal(limit, s.Now) {
			j.warnf("the record expires after %s, with its %s", validity, name)
		}
	}
	j.expires = wanted
	j.draft.set("EXPIRATION", wanted.Format(fnsl.DateLayout))
	return nil
}

// validity returns the name and date of the attribute that bounds EXPIRATION,
// if the draft has one.
func (d *draft) validity() (name string, limit time.Time) {
	for element, name := range map[string]string{"CERTIFICATE": "LICENSE-VALIDITY", "LOOKUP": "ADDRESS-VALIDITY"} {
		if limit, err := time.Parse(fnsl.DateLayout, d.value(name, element)); err == nil {
			return name, limit
		}
	}
	return "", time.Time{}
}

// warnIfDue warns of a record that will still expire soon, and says how to extend it.
func (s *Signer) warnIfDue(j *job) {
	if j.Outcome == Refused || j.expires.IsZero() || !fnsl.NeedsRenewal(j.expires, s.Now) {
		return
	}
	var advice string
	name, limit := j.draft.validity()
	switch {
	case name != "" && !limit.After(j.expires):
		advice = "extend its " + name
	case j.Outcome == Skipped:
		advice = "have the holder of its key renew it"
	case s.Expires.IsZero():
		advice = "change the draft's EXPIRATION, or leave it out"
	}
	j.warnf("%s; %s", check.Expiry(j.expires, s.Now), cmp.Or(advice, "signing it again without --expires renews it"))
}

func (s *Signer) isPast(day time.Time) bool { return !s.Now.Before(day.AddDate(0, 0, 1)) }
