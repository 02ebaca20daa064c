package pack

// Count returns how many pieces are kept.
func (all *Pieces) Count() int { return len(all.keys) }
