package binkp

import (
	"testing"
	"time"
)

func TestPollIntervalIsShortWhileAnAnswerIsExpected(t *testing.T) {
	m := New(Config{Links: []Link{{Address: address(2), PollEvery: time.Hour}, {Address: address(3)}}})
	slow, usual := m.links[address(2)], m.links[address(3)]
	if slow.pollInterval() != time.Hour || usual.pollInterval() != time.Minute {
		t.Errorf("the links poll every %v and %v", slow.pollInterval(), usual.pollInterval())
	}
	m.ExpectAnswer(address(2))
	if slow.pollInterval() != time.Minute {
		t.Errorf("with an answer to come, it polls every %v", slow.pollInterval())
	}
}
