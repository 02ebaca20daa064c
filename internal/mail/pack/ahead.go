package pack

import "github.com/fnsrelay/fnsrelay/pkt"

// SendUrgent puts netmail in the outbound now: ahead of all that is not packed
// yet, and whether or not the window is full.
func (p *Packer) SendUrgent(m *pkt.Message) error {
	p.packing.Lock()
	defer p.packing.Unlock()
	load := p.newLoad()
	defer load.release()
	if err := load.add(m); err != nil {
		return err
	}
	return p.spool(load)
}
