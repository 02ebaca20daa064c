package pack_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/spool"
)

// stocked returns a node whose mail another mailer carries, and its neighbour.
func stocked(t *testing.T, link string) (a, b *nodetest.Node) {
	a, b = nodetest.Pair(t, link+"\n[spool]\noutbound = \"out\"", "")
	a.Publish(demo.Certificate(1))
	return a, b
}

// poll takes what lies in the outbound, as a mailer does: nothing more is packed.
func poll(a *nodetest.Node) (files []spool.File) {
	items := nodetest.Must(a.Links[0].Packer.Spooled())
	for _, item := range items {
		files = append(files, spool.File{Name: item.Name, Content: nodetest.Must(os.ReadFile(item.Path))})
	}
	a.Check(a.Outbound.Done(a.Links[0].Address, items...))
	return files
}

func trickle(a *nodetest.Node, count int) {
	for i := range count {
		a.Publish(demo.Lookup(fmt.Sprint("site", i), 1))
		a.Check(a.Links[0].Packer.FillWindow(context.Background()))
	}
}

func TestOtherMailerFindsAllThatIsDueInFewFiles(t *testing.T) {
	for _, packing := range []string{"deflate", "none"} {
		a, b := stocked(t, fmt.Sprintf("packing = %q\nmax_bundle_size = 65536", packing))
		trickle(a, 60)
		files := poll(a)
		if report := b.Toss(files...); len(files) > 10 || report.Applied != 61 || report.Total() != 61 {
			t.Errorf("%s: %d files: %s", packing, len(files), report.Counts)
		}
	}
}

func TestFullBundlesAreSpooledPastTheWindowAndNotRewritten(t *testing.T) {
	a, b := stocked(t, "max_bundle_size = 65536")
	random, installer := rand.NewChaCha8([32]byte{}), make([]byte, 20_000)
	for i := range 20 {
		nodetest.Must(random.Read(installer))
		a.Publish(demo.Update(fmt.Sprint("device", i), fnsl.PlayerVersion{1}, 1, installer))
	}
	nodetest.Must(a.Links[0].Packer.Pack())
	first := nodetest.Must(a.Links[0].Packer.Spooled())[0]
	a.Check(a.Links[0].Packer.FillWindow(context.Background()))
	files := poll(a)
	if report := b.Toss(files...); len(files) <= 8 || files[0].Name != first.Name || report.Applied != 21 {
		t.Errorf("%d files from %s, first packed as %s: %s", len(files), files[0].Name, first.Name, report.Counts)
	}
}

func TestForeignFilesAreNotMergedAndHoldNothingUp(t *testing.T) {
	a, b := stocked(t, "")
	link := a.Links[0]
	var flow []byte
	for i := range 10 {
		name := fmt.Sprintf("theirs/%08d.mo0", i)
		a.WriteFile(name, []byte("another tosser's"))
		flow = fmt.Appendf(flow, "^%s\n", a.Path(name))
	}
	a.WriteFile("out/00640002.flo", flow)
	trickle(a, 20)
	if report := b.Toss(poll(a)...); report.Applied != 21 || report.Total() != 21 {
		t.Errorf("report: %s", report.Counts)
	}
	link.Reconciler.Schedule(0)
	a.Check(link.Reconciler.OpenDueRounds())
	if report := b.Toss(a.MailFor(b)...); report.Netmail != 1 {
		t.Error("no round was opened")
	}
	if left := nodetest.Must(os.ReadFile(a.Path("out/00640002.flo"))); !slices.Equal(left, flow) {
		t.Errorf("the flow file has become:\n%s", left)
	}
}

func TestDamagedFileStopsNoOtherMail(t *testing.T) {
	a, b := stocked(t, "")
	trickle(a, 3)
	a.Check(os.WriteFile(nodetest.Must(a.Links[0].Packer.Spooled())[2].Path, []byte("PK\x03\x04 cut"), 0o600))
	for i := range 30 {
		a.Publish(demo.Lookup(fmt.Sprint("later", i), 1))
		a.Check(a.Links[0].Packer.FillWindow(context.Background()))
	}
	files := poll(a)
	if report := b.Toss(files...); len(files) > 16 || report.Applied != 33 || report.Refused != 1 {
		t.Errorf("%d files: %s", len(files), report.Counts)
	}
}
