package simulation

import "time"

// sleep closes or opens the lid of a publisher, which neither reports nor
// sends while it is asleep.
func (w *world) sleep() {
	h := w.anyOperator()
	if h.asleep {
		h.wake()
	} else {
		h.asleep = true
	}
	w.logf("%s is asleep: %t", h, h.asleep)
}

// wake also starts the daemon, if none runs.
func (h *host) wake() {
	h.asleep = false
	if h.noDaemon {
		h.noDaemon = false
		h.reload()
	}
}

// runOnce has an operator stop the daemon, if it runs, and publish by a command.
func (w *world) runOnce() {
	o := w.anyOperator()
	o.runCommand(func() { o.publish(false, o.recent(w.anyName())) })
}

// runCommand opens the node for a command that makes a change, sends its mail
// with a last report, and exits. The node then stays silent until it is woken.
func (o operator) runCommand(makeChange func()) {
	w := o.world
	w.logf("%s runs a command with no daemon", o)
	o.noDaemon = true
	o.asleep = false
	o.reload()
	makeChange()
	o.writeMirror()
	o.takeSnapshot()
	w.pass(time.Second)
	for _, l := range w.lanes {
		if l.from == o.host {
			l.pack()
			check(o.node.PiggybackReports(o.node.Link(l.to.address())))
			w.sendOn(l)
		}
	}
	o.asleep = true
}
