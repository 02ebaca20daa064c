package pack

// Count returns how many segments are kept.
func (c *SegmentCache) Count() int { return len(c.keys) }
