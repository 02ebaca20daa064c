package binkp

import (
	"slices"
	"strings"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
)

func (n *node) awaitChannel() *Channel {
	n.t.Helper()
	testenv.Eventually(n.t, "a channel is open", func() bool { return n.channel.Load() != nil })
	return n.channel.Load()
}

func (n *node) awaitMessage(want string) {
	n.t.Helper()
	testenv.Eventually(n.t, "the message has arrived", func() bool {
		got := n.lastMessage.Load()
		return got != nil && *got == want
	})
}

func TestChannelCarriesMessagesBesideFiles(t *testing.T) {
	a, b := newPair(t)
	files := manyMails(0, 5, 200_000)
	a.post(b.address, files...)
	start(b, a)
	channel := a.awaitChannel()
	for _, size := range []int{MaxMessageSize, 0, messagePartSize, messagePartSize + 2} {
		message := strings.Repeat("\x00\xff", size/2)
		channel.Send([]byte(message))
		b.awaitMessage(message)
	}
	b.awaitChannel().Send([]byte("back"))
	a.awaitMessage("back")
	awaitDelivery(a, b, files...)
	if !channel.IsIdle() || !channel.IsOpen() {
		t.Error("the channel is not ready for more")
	}
	b.stop()
	testenv.Eventually(t, "the channel has closed", func() bool { return !channel.IsOpen() })
}

func TestOverlongMessageEndsTheSession(t *testing.T) {
	a, b := newPair(t)
	start(b, a)
	a.awaitChannel().Send(make([]byte, MaxMessageSize+1))
	b.awaitError(a.address, "a message is longer than")
}

func TestPeerThatIsNotKnownToTakeReportsGetsNoChannel(t *testing.T) {
	n := newAnswerer(t)
	n.start()
	s := logIn(t, n, n.links[0].Address, optionKeepOpen)
	s.say(mNul, "OPT "+optionChannel)
	s.say(mMessage, "ignored")
	s.say(mErr, "goodbye")
	for {
		f, err := s.read()
		if err != nil {
			break
		}
		if slices.Contains(optionsOf(f.text), optionChannel) {
			t.Error("it was offered a channel")
		}
	}
	if n.channel.Load() != nil || n.lastMessage.Load() != nil {
		t.Error("its offer was taken up")
	}
}
