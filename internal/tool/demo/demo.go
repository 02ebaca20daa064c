// Package demo shows three real nodes at work, with nothing to set up.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
	"github.com/fnsrelay/fnsrelay/internal/tool/loopback"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

const lookups = 200

type demo struct {
	*cluster.Cluster
	out             io.Writer
	primary, hub, b *cluster.Node
	http, admin     string
	steps           int
}

// Run plays the demo in a temporary directory, which it removes. With keep it
// first leaves the nodes running until ctx ends.
func Run(ctx context.Context, out io.Writer, keep bool) (err error) {
	dir, err := os.MkdirTemp("", "fnsrelay-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d := &demo{out: out}
	if err := d.setUp(dir); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Stop()) }()
	limited, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for _, scene := range []func(context.Context) error{d.start, d.publish, d.outage, d.compare, d.release} {
		if err := scene(limited); err != nil {
			return err
		}
	}
	if keep {
		d.printSuggestions()
		<-ctx.Done()
	} else {
		fmt.Fprintln(out, "\nAdd --keep to leave the nodes running and play with them.")
	}
	return nil
}

func (d *demo) step(text string) {
	d.steps++
	fmt.Fprintf(d.out, "%d. %s\n", d.steps, text)
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, "   "+format+"\n", args...) }

func (d *demo) setUp(dir string) error {
	d.step(`Making root, network and publisher keys for the network "demo"`)
	program, err := os.Executable()
	if err != nil {
		return err
	}
	network, err := sample.NewNetwork("demo")
	if err != nil {
		return err
	}
	if d.Cluster, err = cluster.New(dir, program, network); err != nil {
		return err
	}
	if d.primary, err = d.Add("primary", "1:100/1"); err != nil {
		return err
	}
	if d.hub, err = d.Add("hub", "1:100/2"); err != nil {
		return err
	}
	if d.b, err = d.Add("b", "1:100/3"); err != nil {
		return err
	}
	if d.http, err = loopback.FreeAddress(); err != nil {
		return err
	}
	if d.admin, err = loopback.FreeAddress(); err != nil {
		return err
	}
	d.primary.NetworkSettings = `mirrors = ["1:100/3"]` + "\n"
	d.addSet()
	d.primary.Calls(d.hub, `routes = ["*"]`, "")
	d.b.Calls(d.hub, `routes = ["*"]`, "")
	d.b.Tables += fmt.Sprintf("\n[http]\nlisten = %q\n", d.http)
	d.hub.Tables += fmt.Sprintf("\n[admin]\nlisten = %q\n", d.admin)
	return d.primary.AddSource()
}

func (d *demo) start(ctx context.Context) error {
	d.step("Starting three processes on loopback: primary - hub - b")
	for _, n := range []*cluster.Node{d.hub, d.primary, d.b} {
		if err := n.Start(ctx); err != nil {
			return err
		}
		d.say("%-8s %s  binkp on %s", n.Name, n.Address, n.Listen)
	}
	return nil
}

func (d *demo) publish(ctx context.Context) error {
	d.step(fmt.Sprintf("Publishing one signed record of each kind, and %d more lookups, on the primary", lookups))
	n := d.Network
	player := fnsl.PlayerVersion{1, 10}
	records := [][]byte{
		n.Certificate(1),
		n.Setup(2),
		n.Topology(3),
		n.Error(704, 4),
		n.Lookup("shop", 5),
		n.Update("device1-os4", player, 6, []byte("an installer")),
		n.Status("device1-os4", player, 7),
	}
	records = append(records, d.Lookups(lookups, 8)...)
	began := time.Now()
	if err := cluster.Put(d.primary.Path("publish"), records...); err != nil {
		return err
	}
	files, err := cluster.AwaitEqual(ctx, d.primary.Path("publish"), d.b.Path("www"))
	if err == nil {
		d.say("b has verified all %d and serves them, after %s", files, time.Since(began).Round(time.Millisecond))
	}
	return err
}

func (d *demo) outage(ctx context.Context) error {
	d.step("Stopping b, then publishing a new version of one lookup and a new lookup")
	if err := d.b.Stop(); err != nil {
		return err
	}
	changed := d.Network.Lookup("shop", 9)
	added := d.Network.Lookup("news", 10)
	if err := cluster.Put(d.primary.Path("publish"), changed, added); err != nil {
		return err
	}
	if _, err := cluster.AwaitEqual(ctx, d.primary.Path("publish"), d.hub.Path("www")); err != nil {
		return err
	}
	report, err := d.hub.Status()
	if err != nil {
		return err
	}
	for _, problem := range report.Problems {
		d.say("the hub's status says: %s", problem)
	}
	d.step("Starting b again")
	began := time.Now()
	if err := d.b.Start(ctx); err != nil {
		return err
	}
	if _, err := cluster.AwaitEqual(ctx, d.primary.Path("publish"), d.b.Path("www")); err != nil {
		return err
	}
	d.say("b has caught up, after %s", time.Since(began).Round(time.Millisecond))
	return nil
}

func (d *demo) compare(ctx context.Context) error {
	d.step("Comparing the primary and B directories")
	files, err := cluster.AwaitEqual(ctx, d.primary.Path("www"), d.b.Path("www"))
	if err == nil {
		d.say("identical: %d files, byte for byte", files)
	}
	return err
}

func (d *demo) printSuggestions() {
	fmt.Fprintf(d.out, `
The nodes keep running until you press Ctrl-C, which also deletes %[1]s.

  source on the primary  %[2]s
  B directory            %[3]s
  status page of the hub http://%[4]s/

In another terminal, try:

  cd %[1]s; alias fnsrelay=%[5]s
  fnsrelay --config primary/fnsrelay.toml status
  fnsrelay --config primary/fnsrelay.toml trace 1:100/3
  curl http://%[6]s/demo.lookup.shop.fnsl
  fnsrelay --config primary/fnsrelay.toml withdraw 'demo*shop'
  fnsrelay --config primary/fnsrelay.toml publish --wait primary/publish/demo.lookup.shop.fnsl
  echo Autumn > primary/public/index.html; fnsrelay --config primary/fnsrelay.toml release site primary/public --key publisher.pem --wait
  echo vandal > b/www/demo.topology.fnsl; fnsrelay --config b/fnsrelay.toml verify --repair
`, d.Dir, d.primary.Path("publish"), d.b.Path("www"), d.admin, d.Program, d.http)
}
