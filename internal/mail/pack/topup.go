package pack

// PackAppending is Overfill, but adds a little mail to the last file that waits rather
// than make another.
func (p *Packer) PackAppending() error {
	before, err := p.Spooled()
	if err != nil || len(before) == 0 {
		return err
	}
	if _, err := p.PackPastWindow(); err != nil {
		return err
	}
	p.packing.Lock()
	defer p.packing.Unlock()
	after, err := p.Spooled()
	if err != nil || len(after) != len(before)+1 || HasChanges(after[len(before)]) {
		return err
	}
	return p.merge(after[len(before)-1:])
}
