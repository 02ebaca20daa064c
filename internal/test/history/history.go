// Package history records the events of a simulation as text, and replays them.
//
// A seed stands for a history only until the generator changes. A list of
// events keeps its meaning, since it names each event and each choice in it:
//
//	# A comment.
//	publish publisher=1:100/1 name=demo.setup.fnsl version=2a
//	mishap host=1:100/2 wipe=yes
//
// A simulation makes every choice inside an event through a History, which
// either draws it at random and records it, or reads it from the list.
//
// A choice that the list does not mention is "no", zero, or the first option.
// When you add a choice to an event, let that be the old behaviour, and the
// saved lists stay true. A choice in the list that cannot be made is an error,
// so that a list never comes to mean something else unnoticed.
package history

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
)

// A History is a list of events that is being recorded or replayed.
type History struct {
	random *rand.Rand // nil in a replay
	events []*event
	// current is the event that is happening. In a replay it holds the choices
	// that have yet to be read.
	current *event
	err     error
}

type event struct {
	name    string
	choices []choice
	line    int // in the text that was parsed
}

type choice struct{ key, value string }

// Record returns an empty History that draws its choices from random.
func Record(random *rand.Rand) *History { return &History{random: random} }

// Begin starts the next event of a recording.
func (h *History) Begin(name string) {
	h.current = &event{name: name}
	h.events = append(h.events, h.current)
}

// Parse returns a History that replays text.
func Parse(text string) (*History, error) {
	h := &History{}
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		e := &event{name: words[0], line: i + 1}
		for _, word := range words[1:] {
			key, value, ok := strings.Cut(word, "=")
			if !ok {
				return nil, fmt.Errorf("line %d: %q is not of the form key=value", e.line, word)
			}
			e.choices = append(e.choices, choice{key, value})
		}
		h.events = append(h.events, e)
	}
	return h, nil
}

// Replay yields the name of each event for the caller to play. It stops after
// an event whose choices did not fit, and Err then says why.
func (h *History) Replay() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, e := range h.events {
			h.current = &event{name: e.name, choices: slices.Clone(e.choices), line: e.line}
			if !yield(e.name) {
				return
			}
			if unread := h.current.choices; len(unread) > 0 {
				h.fail("the event did not ask for %s", unread[0].key)
			}
			if h.err != nil {
				return
			}
		}
	}
}

// Skip says that the current event has nothing to act on, such as mail when
// none is in flight. A replay then ignores the event's remaining choices.
func (h *History) Skip() {
	if h.isReplay() {
		h.current.choices = nil
	}
}

// Err returns the first way in which the list did not fit the simulation.
func (h *History) Err() error { return h.err }

// String returns the events in the form that Parse reads.
func (h *History) String() string {
	var text strings.Builder
	for _, e := range h.events {
		text.WriteString(e.name)
		for i, c := range e.choices {
			// A "no" is implied, unless it holds the place before a "yes" of the same key.
			if c.value != no || slices.Contains(e.choices[i:], choice{c.key, yes}) {
				fmt.Fprintf(&text, " %s=%s", c.key, c.value)
			}
		}
		text.WriteByte('\n')
	}
	return text.String()
}

func (h *History) isReplay() bool { return h.random == nil }

func (h *History) write(key, value string) {
	h.current.choices = append(h.current.choices, choice{key, value})
}

// read takes the first unread choice with that key from the current event.
func (h *History) read(key string) (value string, found bool) {
	choices := h.current.choices
	i := slices.IndexFunc(choices, func(c choice) bool { return c.key == key })
	if i < 0 {
		return "", false
	}
	value = choices[i].value
	h.current.choices = slices.Delete(choices, i, i+1)
	return value, true
}

func (h *History) fail(format string, args ...any) {
	if h.err == nil {
		h.err = fmt.Errorf("line %d (%s): %s", h.current.line, h.current.name, fmt.Sprintf(format, args...))
	}
}
