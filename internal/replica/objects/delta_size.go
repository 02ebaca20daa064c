package objects

// BytesFrom returns the size, before compression, of the objects from a position on.
func (d *Delta) BytesFrom(position int) (int64, error) {
	s := d.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := d.refresh(); err != nil {
		return 0, err
	}
	var bytes int64
	for _, at := range d.slots[min(position, len(d.slots)):] {
		bytes += int64(s.index.objects[at].size)
	}
	return bytes, nil
}
