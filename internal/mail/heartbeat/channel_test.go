package heartbeat_test

import (
	"bytes"
	"compress/flate"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/mail/heartbeat"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
)

// channel is one direction of a session, and delivers each message at once.
type channel struct {
	to     *nodetest.Node
	inbox  *heartbeat.Inbox
	closed bool
	losing bool
	bytes  int
}

func (c *channel) IsOpen() bool { return !c.closed }
func (c *channel) IsIdle() bool { return true }

func (c *channel) Send(message []byte) {
	c.bytes += len(message)
	if !c.losing {
		c.to.Check(c.inbox.Receive(message))
	}
}

// connect begins a session between two nodes, and returns its two directions.
func connect(a, b *nodetest.Node) (there, back *channel) {
	there = &channel{to: b}
	back = &channel{to: a}
	back.inbox = a.Heartbeats.OpenChannel(b.Config.Addresses[0], there)
	there.inbox = b.Heartbeats.OpenChannel(a.Config.Addresses[0], back)
	return there, back
}

func TestHeartbeatsOverSessionsAreSmallAndTouchNoDisk(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	primary, hub, leaf := w.nodes[0], w.nodes[1], w.nodes[2]
	connect(primary, hub)
	toLeaf, _ := connect(hub, leaf)
	w.run(time.Minute)

	stored := nodetest.Must(os.ReadFile(hub.Path("state/store.db")))
	toLeaf.bytes = 0
	const rounds = 8
	w.run(rounds * every * 3 / 4)
	if !bytes.Equal(stored, nodetest.Must(os.ReadFile(hub.Path("state/store.db")))) {
		t.Error("the idle hub wrote to its store")
	}
	if each := toLeaf.bytes / rounds / 2; each < 64 || each > 130 {
		t.Errorf("a heartbeat takes %d bytes", each)
	}
	w.expectAllInStep()

	w.down[leaf] = true
	w.run(3 * every)
	w.expect(0, 2, heartbeat.Unknown, "no report since")
}

func TestNextSessionMakesUpForWhatOneLost(t *testing.T) {
	t.Parallel()
	w := chain(t, 3, "", "")
	primary, hub, leaf := w.nodes[0], w.nodes[1], w.nodes[2]
	_, toPrimary := connect(primary, hub)
	toPrimary.losing = true
	leaf.Check(os.Rename(leaf.Path("www"), leaf.Path("away")))
	w.run(4 * time.Second)
	w.down[leaf] = true
	w.expect(0, 2, heartbeat.InStep, "")
	connect(primary, hub)
	w.step()
	w.expect(0, 2, heartbeat.Behind, "the directory is gone")
}

func TestReportsGoAsNetmailOnceTheSessionHasEnded(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	there, back := connect(w.nodes[0], w.nodes[1])
	w.run(every)
	for _, c := range []*channel{there, back} {
		c.closed = true
		c.losing = true
	}
	w.run(4 * every)
	w.expectAllInStep()
}

func TestMalformedMessageOnAChannelIsRefused(t *testing.T) {
	t.Parallel()
	w := chain(t, 2, "", "")
	whole := func(size int) []byte {
		message := bytes.NewBuffer([]byte{0, 0})
		compressor := nodetest.Must(flate.NewWriter(message, flate.BestSpeed))
		nodetest.Must(compressor.Write(make([]byte, size)))
		w.nodes[0].Check(compressor.Close())
		return message.Bytes()
	}
	for name, message := range map[string][]byte{
		"no slot":         {0},
		"an unknown base": slices.Concat([]byte{0, 1}, whole(200)[2:]),
		"half a report":   whole(200)[:4],
		"no signature":    whole(10),
		"a huge report":   whole(1 << 20),
		"too many":        bytes.Repeat(whole(200<<10), 10),
	} {
		there, _ := connect(w.nodes[0], w.nodes[1])
		if there.inbox.Receive(message) == nil {
			t.Errorf("a message with %s was taken", name)
		}
	}
}
