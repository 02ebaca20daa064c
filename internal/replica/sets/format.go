package sets

// NeedsFormat2 reports whether the set's latest release is in tree format 2.
func (s *Set) NeedsFormat2() bool {
	latest := s.state.latest()
	return latest != nil && latest.trusted && latest.NeedsFormat2()
}

// OnlyFormat1 returns the Sender for a link that has not shown that it reads tree
// format 2. It passes over the releases that need it.
func (s Sender) OnlyFormat1() Sender {
	s.onlyFormat1 = true
	return s
}

// isTooNew reports whether the link would set a release aside.
func (s Sender) isTooNew(r *knownRelease) bool { return s.onlyFormat1 && r.NeedsFormat2() }
