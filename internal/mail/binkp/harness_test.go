package binkp

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/test/testenv"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

const password = "tanstaaftanstaaf"

func address(node uint16) pkt.Address { return pkt.Address{Zone: 1, Net: 100, Node: node} }

// A node is a mailer with its directories. Its fields may be changed while it
// is stopped.
type node struct {
	t        *testing.T
	address  pkt.Address
	host     string
	dir      string
	outbound *spool.Outbound
	links    []Link
	identity *Identity
	limits   limits
	backlog  func(pkt.Address) Backlog

	log                      logBuffer
	received, sent, keptOpen atomic.Int32
	channel                  atomic.Pointer[Channel]
	lastMessage              atomic.Pointer[string]

	*Mailer
	stop func()
}

func newNode(t *testing.T, number uint16) *node {
	host, err := loopback.FreeAddress()
	check(t, err)
	n := &node{t: t, address: address(number), host: host, dir: t.TempDir(), limits: defaultLimits}
	n.outbound = spool.NewOutbound(filepath.Join(n.dir, "out"), 1)
	// Only Wake moves mail, unless a test says otherwise.
	n.limits.rescan, n.limits.poll = time.Hour, time.Hour
	n.limits.firstRetry, n.limits.quickRetry, n.limits.slowRetry = time.Millisecond, 20*time.Millisecond, 20*time.Millisecond
	// A stalled machine must not cost a TLS handshake, or anyone's last words.
	n.limits.firstByte, n.limits.linger = 10*time.Second, 10*time.Second
	t.Cleanup(func() {
		if strings.Contains(n.log.String(), password) {
			t.Error("the password is in the log")
		}
		if t.Failed() {
			t.Logf("log of %s:\n%s", n.address, &n.log)
		}
	})
	return n
}

// newPair returns two stopped nodes, of which the first calls the second.
func newPair(t *testing.T) (caller, answerer *node) {
	caller, answerer = newNode(t, 1), newNode(t, 2)
	caller.link(answerer.address, answerer.host)
	answerer.link(caller.address, "")
	return caller, answerer
}

func (n *node) link(peer pkt.Address, host string) {
	n.links = append(n.links, Link{Address: peer, Local: n.address, Host: host, Password: password, Inbound: n.inbound(peer)})
}

func (n *node) inbound(peer pkt.Address) string {
	return filepath.Join(n.dir, "in", fmt.Sprint(peer.Node))
}

// lingerBriefly is for a test that would otherwise wait out a dead connection.
func (n *node) lingerBriefly() { n.limits.linger = defaultLimits.linger }

// owner counts what the mailer tells a node.
type owner struct {
	node    *node
	backlog func(pkt.Address) Backlog
}

func (o owner) OnReceived(pkt.Address)       { o.node.received.Add(1) }
func (o owner) OnSent(pkt.Address)           { o.node.sent.Add(1) }
func (o owner) OnKeptOpen(pkt.Address, bool) { o.node.keptOpen.Add(1) }

func (o owner) OnChannel(_ pkt.Address, c *Channel) MessageHandler {
	o.node.channel.Store(c)
	return func(message []byte) error {
		o.node.lastMessage.Store(new(string(message)))
		return nil
	}
}

func (o owner) Backlog(link pkt.Address) Backlog {
	if o.backlog == nil {
		return nil
	}
	return o.backlog(link)
}

func (n *node) newMailer() *Mailer {
	return newMailer(Config{
		Addresses: []pkt.Address{n.address},
		Links:     n.links,
		Outbound:  n.outbound,
		Identity:  n.identity,
		Log:       slog.New(slog.NewTextHandler(&n.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Owner:     owner{n, n.backlog},
		Author:    authorOf,
	}, n.limits)
}

func (n *node) start() {
	listener, err := net.Listen("tcp", n.host)
	check(n.t, err)
	mailer := n.newMailer()
	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error)
	go func() { result <- mailer.Run(ctx, listener) }()
	n.Mailer = mailer
	n.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-result; err != nil {
			n.t.Errorf("Run: %v", err)
		}
	})
	n.t.Cleanup(n.stop)
}

func start(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
}

func (n *node) post(to pkt.Address, files ...spool.File) {
	n.t.Helper()
	check(n.t, n.outbound.Add(to, spool.Normal, files...))
	if n.Mailer != nil {
		n.Wake(to)
	}
}

func (n *node) pending(to pkt.Address) int {
	n.t.Helper()
	items, err := n.outbound.Pending(to)
	check(n.t, err)
	return len(items)
}

func (n *node) awaitSent(to pkt.Address) {
	n.t.Helper()
	n.awaitPending(to, 0)
}

func (n *node) awaitPending(to pkt.Address, count int) {
	n.t.Helper()
	testenv.Eventually(n.t, fmt.Sprint("the outbound holds ", count), func() bool { return n.pending(to) == count })
}

func (n *node) awaitConnected(to pkt.Address) {
	n.t.Helper()
	testenv.Eventually(n.t, "the link is connected", func() bool { return n.Status(to).Connected })
}

func (n *node) awaitError(peer pkt.Address, text string) {
	n.t.Helper()
	testenv.Eventually(n.t, "the last error has "+text, func() bool { return strings.Contains(n.Status(peer).LastError, text) })
}

// awaitDelivery waits until from has nothing left for to, which must then hold
// these files and no others.
func awaitDelivery(from, to *node, files ...spool.File) {
	from.t.Helper()
	from.awaitSent(to.address)
	expectFiles(from.t, to.inbound(from.address), files...)
}

func expectFiles(t *testing.T, dir string, files ...spool.File) {
	t.Helper()
	if names := filesIn(dir); len(names) != len(files) {
		t.Fatalf("%s holds %q, want %d files", dir, names, len(files))
	}
	for _, file := range files {
		content, err := os.ReadFile(filepath.Join(dir, file.Name))
		check(t, err)
		if !bytes.Equal(content, file.Content) {
			t.Fatalf("%s arrived altered: %d bytes for %d", file.Name, len(content), len(file.Content))
		}
	}
}

func filesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names
}

// mail returns a bundle's name with content that no other serial has.
func mail(serial, size int) spool.File {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(serial), byte(serial >> 8)}).Read(content)
	return spool.File{Name: fmt.Sprintf("%08x.mo0", serial), Content: content}
}

func manyMails(first, count, size int) (files []spool.File) {
	for i := range count {
		files = append(files, mail(first+i, size))
	}
	return files
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
