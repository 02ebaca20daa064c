package simulation

import (
	"math/rand/v2"
	"slices"
	"time"
)

// randomEvents are what may happen to a running network. Each takes a second.
// A seed gives each a weight between its least and its most, so that it leaves
// some out and has others twice as often: a few kinds together reach states
// that an even mix does not.
//
// The saved histories use these names and those of fixedEvents.
var randomEvents = []randomEvent{
	{"publish", 6, 12, (*world).publish},
	{"publish-certificate", 0, 2, (*world).publishCertificate},
	{"withdraw", 0, 4, (*world).withdraw},
	{"republish", 0, 3, (*world).republish},
	{"schedule", 0, 4, (*world).schedule},
	{"cancel", 0, 3, (*world).cancel},
	{"send", 10, 20, (*world).send},
	{"receive", 10, 20, (*world).receive},
	{"receive-again", 0, 3, (*world).receiveAgain},
	{"forge", 0, 2, (*world).forge},
	{"partition", 0, 2, (*world).partition},
	{"sleep", 0, 2, (*world).sleep},
	{"run-once", 0, 3, (*world).runOnce},
	{"wait", 0, 2, (*world).waitLong},
	{"write-mirror", 3, 8, func(w *world) { w.anyHost().writeMirror() }},
	{"edit-mirror", 0, 3, (*world).editMirror},
	{"check-up", 0, 3, (*world).checkUp},
	{"disrupt", 0, 4, (*world).disrupt},
	{"remount-mirror", 0, 2, func(w *world) { w.anyHost().remountMirror() }},
	{"change-areas", 0, 2, (*world).changeAreas},
	{"change-link", 0, 1, (*world).changeLink},
	{"change-mirror-filter", 0, 2, (*world).changeMirrorFilter},
	{"change-root-keys", 0, 3, (*world).changeRootKeys},
	{"change-publisher-keys", 0, 3, (*world).changePublisherKeys},
	{"edit-source", 0, 8, atSource((*source).edit)},
	{"source-outage", 0, 3, atSource((*source).failOrRecover)},
}

type randomEvent struct {
	name        string
	least, most int
	play        func(*world)
}

// fixedEvents are those that the generator puts at set places in a history.
var fixedEvents = map[string]func(*world){
	"plan-root-key":     (*world).planRootKey,
	"enable-reports":    func(w *world) { w.reporting = true },
	"add-host":          (*world).addAnyHost,
	"add-link":          (*world).addAnyLink,
	"add-publishers":    (*world).addPublishers,
	"start":             (*world).start,
	"first-certificate": (*world).publishCertificate,
	"next-serial":       func(w *world) { w.serial++ },
	"maintain":          (*world).maintainAndReport,
	"heal":              (*world).healAndCheck,
}

// play makes the named event happen.
func (w *world) play(name string) {
	if play, isFixed := fixedEvents[name]; isFixed {
		play(w)
		return
	}
	i := slices.IndexFunc(randomEvents, func(e randomEvent) bool { return e.name == name })
	if i < 0 {
		panic("no event is called " + name)
	}
	w.pass(time.Second)
	randomEvents[i].play(w)
	w.updateLosses()
	w.checkLights()
}

// generate chooses the events of a history and plays them. A replay does not
// come here, so this may change freely.
func (w *world) generate(random *rand.Rand) {
	add := func(name string) {
		w.events.Begin(name)
		w.play(name)
	}
	add("plan-root-key")
	add("enable-reports")
	size := 2 + min(random.IntN(maxHosts-1), random.IntN(maxHosts))
	for len(w.hosts) < size {
		add("add-host")
	}
	for range random.IntN(3) {
		add("add-link")
	}
	add("add-publishers")
	add("start")

	var weighted []string
	for _, e := range randomEvents {
		weight := e.least + random.IntN(e.most-e.least+1)
		weighted = append(weighted, slices.Repeat([]string{e.name}, weight)...)
	}
	add("first-certificate")
	const steps = 80
	for step := range steps {
		if w.serial <= lastSerial*step/steps {
			add("next-serial")
		}
		add(weighted[random.IntN(len(weighted))])
		if random.IntN(3) == 0 {
			add("maintain")
		}
	}
	add("heal")
}
