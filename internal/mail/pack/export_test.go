package pack

// Count returns how many pieces are kept.
func (all *SegmentCache) Count() int { return len(all.keys) }
