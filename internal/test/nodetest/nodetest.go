// Package nodetest gives tests real nodes that run no goroutines: the test
// steps them, carries their mail and moves their clock.
package nodetest

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/format/publisher"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/node"
	"github.com/fnsrelay/fnsrelay/internal/node/config"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/replica/intake"
	"github.com/fnsrelay/fnsrelay/internal/replica/store"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
	"github.com/fnsrelay/fnsrelay/internal/view/status"
	"github.com/fnsrelay/fnsrelay/spool"
)

// Must returns value, and panics on an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Demo is the network that every node carries.
var Demo = sync.OnceValue(func() *sample.Network { return Must(sample.NewNetwork("demo")) })

// Rekeyed is Demo after a change of network key.
var Rekeyed = sync.OnceValue(func() *sample.Network {
	return &sample.Network{Name: "demo", Root: Demo().Root, Key: Must(fnsl.GenerateKey())}
})

var publisherPEM = sync.OnceValues(func() (private, public []byte) {
	private, public, err := publisher.GenerateKey()
	return Must(private, err), public
})

// PublisherKey is the key that every node lists.
func PublisherKey() ed25519.PrivateKey {
	private, _ := publisherPEM()
	return Must(publisher.ParsePrivateKey(private))
}

// Node is a node in a directory of its own, with a mirror in "www".
type Node struct {
	*node.Node
	Dir   string
	Clock time.Time
	Logs  bytes.Buffer
	// Heading is TOML for the top of the config, from the next Restart on.
	Heading string

	t       testing.TB
	address string
}

// New opens a node. tables is TOML for the end of its config, where
// "publisher.pem" names PublisherKey.
func New(t testing.TB, address, tables string) *Node {
	t.Helper()
	n := &Node{Dir: t.TempDir(), Clock: time.Now(), t: t, address: address}
	private, public := publisherPEM()
	n.WriteFile("root.pub.pem", Demo().Root.Public().PEM())
	n.WriteFile("publisher.pem", private)
	n.WriteFile("publisher.pub.pem", public)
	n.Restart(tables)
	t.Cleanup(func() { n.Check(n.Store.Close()) })
	return n
}

// Link returns the table for a link, with more lines of TOML.
func Link(address, more string) string {
	return fmt.Sprintf("[[link]]\naddress = %q\n%s\n", address, more)
}

// Pair returns the nodes 1:100/1 and 1:100/2, with more TOML for each one's link.
func Pair(t testing.TB, first, second string) (a, b *Node) {
	t.Helper()
	return New(t, "1:100/1", Link("1:100/2", first)), New(t, "1:100/2", Link("1:100/1", second))
}

// Restart opens the node again with another config.
func (n *Node) Restart(tables string) {
	n.t.Helper()
	if n.Node != nil {
		n.Check(n.Store.Close())
	}
	cfg, err := config.Parse(n.Path("fnsrelay.toml"), fmt.Appendf(nil, `%saddress = %q
root_keys = ["root.pub.pem"]
[[mirror]]
path = "www"
[[network]]
name = "demo"
publisher_keys = ["publisher.pub.pem"]
%s`, n.Heading, n.address, tables))
	n.Check(err)
	st, err := node.OpenStore(cfg)
	n.Check(err)
	n.Node, err = node.New(cfg, st, slog.New(slog.NewTextHandler(&n.Logs, nil)), func() time.Time { return n.Clock })
	n.Check(err)
}

// Wipe restarts the node without its state directory.
func (n *Node) Wipe(tables string) {
	n.t.Helper()
	n.Check(os.RemoveAll(n.Config.StateDir))
	n.Restart(tables)
}

// Check ends the test on an error.
func (n *Node) Check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatalf("%s: %v", n.address, err)
	}
}

// Path returns a path in the node's directory.
func (n *Node) Path(name string) string { return filepath.Join(n.Dir, name) }

// WriteFile writes a file in the node's directory.
func (n *Node) WriteFile(name string, content []byte) {
	n.t.Helper()
	n.Check(os.MkdirAll(filepath.Dir(n.Path(name)), 0o755))
	n.Check(os.WriteFile(n.Path(name), content, 0o644))
}

// Offer gives the intake changes as if they were mail or, with publishing, as
// if an operator had published them.
func (n *Node) Offer(publishing *intake.Publishing, form change.Form, bodies ...[]byte) []intake.Result {
	n.t.Helper()
	batch := intake.Batch{From: "test", Publishing: publishing}
	for _, body := range bodies {
		offer := intake.Offer{Change: change.Change{Form: form, Body: body}, Restores: publishing != nil}
		batch.Offers = append(batch.Offers, offer)
	}
	results, _, err := n.Intake.Apply(batch)
	n.Check(err)
	return results
}

// Publish publishes records, all of which must be applied.
func (n *Node) Publish(records ...[]byte) {
	n.t.Helper()
	publishing := &intake.Publishing{Keys: []crypto.Signer{PublisherKey()}}
	for _, result := range n.Offer(publishing, change.Record, records...) {
		if result.Outcome != intake.Applied {
			n.t.Fatalf("%s is %s: %s", result.Name(), result.Outcome, result.Reason)
		}
	}
}

// Withdraw withdraws a record that the node holds.
func (n *Node) Withdraw(name fnsl.Name) {
	n.t.Helper()
	var result intake.Result
	n.Check(n.Store.Update(func(tx *store.Tx) error {
		result = n.Intake.Withdraw(tx, name, []crypto.Signer{PublisherKey()})
		return nil
	}))
	if result.Outcome != intake.Applied {
		n.t.Fatalf("%s is not withdrawn: %s", name, result.Reason)
	}
}

// MailFor packs all that waits for another node, and takes it from the outbound.
func (n *Node) MailFor(other *Node) (files []spool.File) {
	n.t.Helper()
	link := n.Link(other.Config.Addresses[0])
	for more := true; more; {
		more = Must(link.Packer.PackPastWindow())
	}
	items := Must(link.Packer.Spooled())
	for _, item := range items {
		files = append(files, spool.File{Name: item.Name, Content: Must(os.ReadFile(item.Path))})
	}
	n.Check(n.Outbound.Done(link.Address, items...))
	return files
}

// Toss tosses files as if by hand.
func (n *Node) Toss(files ...spool.File) (total toss.Report) {
	n.t.Helper()
	for _, file := range files {
		report, err := n.Tosser.Toss(context.Background(), toss.File{
			Name:    file.Name,
			Content: toss.Content(file.Content),
		})
		n.Check(err)
		total.Merge(report)
	}
	return total
}

// Exchange carries mail both ways until there is none, and returns how many
// trips carried some and how many bytes that was.
func Exchange(a, b *Node) (trips, size int) {
	a.t.Helper()
	for idle := 0; idle < 2; a, b = b, a {
		files := a.MailFor(b)
		if len(files) == 0 {
			idle++
		} else {
			trips++
			idle = 0
		}
		for _, file := range files {
			size += len(file.Content)
		}
		b.Toss(files...)
		if trips > 50 {
			a.t.Fatal("the mail never stops")
		}
	}
	return trips, size
}

// Mirrored brings the mirror up to date and returns one of its files, or nil.
func (n *Node) Mirrored(name fnsl.Name) []byte {
	n.t.Helper()
	n.Check(n.Mirrors[0].CatchUp(context.Background()))
	content, _ := os.ReadFile(n.Path("www/" + string(name)))
	return content
}

// Expect fails the test unless the mirror has exactly that under name.
func (n *Node) Expect(name fnsl.Name, want []byte) {
	n.t.Helper()
	if got := n.Mirrored(name); !bytes.Equal(got, want) {
		n.t.Fatalf("%s serves as %s:\n%.300s\nwant:\n%.300s", n.address, name, got, want)
	}
}

// Status returns the node's report, as the command would.
func (n *Node) Status() status.Report {
	n.Check(n.Bootstrap.Review())
	return Must(n.Report())
}
