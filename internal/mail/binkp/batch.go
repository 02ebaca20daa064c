package binkp

import "slices"

// maxLateUrgent is how many urgent files may still join a batch after it is closed.
const maxLateUrgent = 256

// A Backlog is the mail that was waiting for a link when a session began but has not
// been packed into the outbound yet. Mail that arrives later is not part of it, so a
// backlog always runs out.
type Backlog interface {
	// Due reports whether any of it is left.
	Due() bool
	// Pack adds about one file to the outbound, and reports whether it made progress.
	Pack() (progress bool, err error)
}

// A batch decides what an ordinary session sends before its M_EOB: the whole
// backlog, and then what the outbound holds at that moment. Under a steady
// stream of mail the session would otherwise never end.
type batch struct {
	backlogs   []Backlog       // those that still have mail
	final      map[fileID]bool // the files of the batch; nil until it is closed
	lateUrgent map[fileID]bool // urgent files that joined afterwards
}

func newBatch(config *Config, links []*link) *batch {
	b := &batch{lateUrgent: map[fileID]bool{}}
	if config.Owner == nil {
		return b
	}
	for _, l := range links {
		if backlog := config.Owner.Backlog(l.Address); backlog != nil {
			b.backlogs = append(b.backlogs, backlog)
		}
	}
	return b
}

// due reports whether any backlog has mail left, and drops those that have none.
func (b *batch) due() bool {
	b.backlogs = slices.DeleteFunc(b.backlogs, func(backlog Backlog) bool { return !backlog.Due() })
	return len(b.backlogs) > 0
}

// pack packs more of the first backlog. It abandons a backlog that fails, or that
// makes no progress although the outbound is empty.
func (b *batch) pack(outboundIsEmpty func() bool) error {
	if !b.due() {
		return nil
	}
	progress, err := b.backlogs[0].Pack()
	// A lack of progress may only mean that another packer has filled the outbound.
	abandon := err != nil || !progress && outboundIsEmpty()
	if abandon {
		b.backlogs = b.backlogs[1:]
	}
	return err
}

func (b *batch) closed() bool { return b.final != nil }

// close returns those of the found files that belong to the batch. The first call
// fixes its contents. Urgent files may still join for as long as any of the original
// files is unanswered.
func (b *batch) close(found []queuedFile, underWay map[fileID]*upload) []queuedFile {
	if b.final == nil {
		b.final = map[fileID]bool{}
		for _, p := range found {
			b.final[p.id()] = true
		}
		for id := range underWay {
			b.final[id] = true
		}
	}
	open := slices.ContainsFunc(found, func(p queuedFile) bool { return b.final[p.id()] })
	for id := range underWay {
		open = open || b.final[id]
	}
	return slices.DeleteFunc(found, func(p queuedFile) bool {
		id := p.id()
		isLateUrgent := p.priority == urgent && !b.final[id]
		if open && isLateUrgent && len(b.lateUrgent) < maxLateUrgent {
			b.lateUrgent[id] = true
		}
		return !b.final[id] && !b.lateUrgent[id]
	})
}
