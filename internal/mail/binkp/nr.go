package binkp

// An nrHistory records how well the peer has handled resuming and NR (non-reliable)
// mode, in which a sender offers a file without an offset and the receiver names one
// with M_GET. A peer's bug in either looks much like a dropped connection, so no
// conclusion is final: after each failure the next session tries another way.
type nrHistory struct {
	ignored   int  // consecutive sessions in which the peer ignored our M_GETs
	sendPlain bool // offering files without an offset made no progress
}

// An nrOutcome is what one session has shown.
type nrOutcome struct {
	// As the receiver.
	honoured  bool // a file was offered again after our M_GET
	ignored   bool // an M_GET was open at the end, or asking for NR met with M_ERR
	restarted bool // a file was taken from its start, though we held a part

	// As the sender.
	asked    bool // we offered a file without an offset
	advanced bool // some file made progress
	failed   bool // the session broke off or left mail behind
}

// mayAsk reports whether to ask for NR mode. While M_GETs are ignored, every second
// session does without it.
func (r nrHistory) mayAsk() bool { return r.ignored%2 == 0 }

// mayResume reports whether to resume partial files. While M_GETs are ignored, every
// fourth session starts them afresh. That is the last resort, as it discards data.
func (r nrHistory) mayResume() bool { return r.ignored%4 != 3 }

func (r *nrHistory) note(outcome nrOutcome) {
	switch {
	case outcome.honoured:
		r.ignored = 0
	case outcome.restarted:
		r.ignored = 1
	case outcome.ignored:
		r.ignored++
	}
	if outcome.failed {
		r.sendPlain = outcome.asked && !outcome.advanced
	}
}
