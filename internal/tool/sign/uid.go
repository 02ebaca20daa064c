package sign

import (
	"cmp"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/check"
)

// assignUIDs numbers the jobs so that each outranks its last version and no
// UID repeats (FNSL 6).
func (s *Signer) assignUIDs(jobs []*job, folder []*check.Entry) error {
	if s.UID != (fnsl.UID{}) {
		s.numberFromGiven(jobs, folder)
		return nil
	}
	return s.numberFromClock(jobs, folder)
}

// numberFromClock starts from the time of day, so that a new UID also outranks
// versions that are no longer in the folder. If the folder or a draft has a
// greater UID, it starts after that.
func (s *Signer) numberFromClock(jobs []*job, folder []*check.Entry) error {
	// A record dated ahead must not drag the others into the future, so those
	// are numbered apart.
	var current, ahead fnsl.UID
	counterFor := func(uid fnsl.UID) *fnsl.UID {
		if uid.Date().After(s.Now) {
			return &ahead
		}
		return &current
	}
	note := func(uid fnsl.UID) {
		counter := counterFor(uid)
		*counter = newer(*counter, uid)
	}
	for _, record := range folder {
		note(record.UID)
	}
	for _, j := range jobs {
		note(j.previous)
	}
	for _, j := range jobs {
		counter := counterFor(j.previous)
		*counter = newer(counter.Next(s.Now), counter.At(s.Now))
		if counter == &ahead {
			j.warnf("the UID is dated %s, ahead of this clock, to outrank %s; "+
				"if no node took that one, sign with --uid '%s'",
				counter.Date().Format(fnsl.DateLayout), j.previous, j.previous.At(s.Now))
		}
		model := cmp.Or(j.previous, *counter)
		author := cmp.Or(s.Author, model.Author())
		var err error
		if j.UID, err = counter.WithAuthor(author); err != nil {
			return err
		}
	}
	return nil
}

// numberFromGiven gives each job the first UID from s.UID on that is free and
// outranks its last version.
func (s *Signer) numberFromGiven(jobs []*job, folder []*check.Entry) {
	taken := make(map[fnsl.UID]bool, len(folder))
	for _, record := range folder {
		taken[record.UID] = true
	}
	uid := s.UID
	for _, j := range jobs {
		if j.previous.Compare(uid) >= 0 && !s.overrules(j.previous) {
			uid = j.previous.Next(j.previous.Date())
		}
		for taken[uid] {
			uid = uid.Next(uid.Date())
		}
		j.UID = uid
		taken[uid] = true
	}
}

// overrules reports whether s.UID may replace the greater uid. It may if uid is
// dated after both s.UID and today, since a wrong clock made such a UID and
// nodes refuse it.
func (s *Signer) overrules(uid fnsl.UID) bool {
	return s.UID != (fnsl.UID{}) && uid.Date().After(s.Now) && uid.Date().After(s.UID.Date())
}

func newer(a, b fnsl.UID) fnsl.UID {
	if a.Compare(b) < 0 {
		return b
	}
	return a
}
