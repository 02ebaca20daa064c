package pack_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/spool"
)

const bare = `packing = "none"`

var demo = nodetest.Demo()

func msgIDs(files []spool.File) (ids []string) {
	for _, file := range files {
		for m, err := range wire.Unpack(file.Content) {
			ids = append(ids, wire.MsgID(nodetest.Must(m, err)))
		}
	}
	return ids
}

func TestEveryPackingArrivesWithinItsSizeLimit(t *testing.T) {
	records := [][]byte{demo.Certificate(1)}
	for i := range 150 {
		records = append(records, demo.Lookup(fmt.Sprint("site", i), 1))
	}
	for packing, isNamed := range map[string]func(string) bool{"deflate": bundle.IsName, "zstd": bundle.IsName, "none": bundle.IsPacketName} {
		a, b := nodetest.Pair(t, fmt.Sprintf("packing = %q\nmax_bundle_size = 65536", packing), "")
		a.Publish(records...)
		files := a.MailFor(b)
		for _, file := range files {
			if len(file.Content) > 65536 || !isNamed(file.Name) {
				t.Errorf("%s: %s has %d bytes", packing, file.Name, len(file.Content))
			}
		}
		slices.Reverse(files)
		if report := b.Toss(files...); report.Applied != len(records) || report.Waiting != 0 {
			t.Errorf("%s: %s", packing, report.Counts)
		}
		if back := b.MailFor(a); len(back) > 0 {
			t.Errorf("%s: %d files came back", packing, len(back))
		}
	}
}

func TestDeadLinkFillsNoDiskAndThenGetsOnlyTheLatest(t *testing.T) {
	a, b := nodetest.Pair(t, "", "")
	a.Publish(demo.Certificate(1))
	for serial := range 40 {
		a.Publish(demo.Lookup("shop", serial))
		a.Check(a.RunOnce(context.Background()))
	}
	if link := a.Status().Links[0]; link.SpooledFiles != 8 || link.Backlog != 1 {
		t.Errorf("%d files spooled, %d changes behind", link.SpooledFiles, link.Backlog)
	}
	if report := b.Toss(a.MailFor(b)...); report.Applied != 1+8+1 {
		t.Errorf("report: %s", report.Counts)
	}
	b.Expect("demo.lookup.shop.fnsl", demo.Lookup("shop", 39))
}

func TestWideningTheAreasSendsWhatWasPassedOver(t *testing.T) {
	a, b := nodetest.Pair(t, `areas = ["FNS.DEMO.ERROR"]`, "")
	a.Publish(demo.Certificate(1), demo.Error(704, 1), demo.Lookup("shop", 1))
	b.Toss(a.MailFor(b)...)
	b.Expect("demo.error.704.fnsl", demo.Error(704, 1))
	b.Expect("demo.lookup.shop.fnsl", nil)
	a.Check(a.Flush())
	a.Restart(nodetest.Link("1:100/2", ""))
	b.Toss(a.MailFor(b)...)
	b.Expect("demo.lookup.shop.fnsl", demo.Lookup("shop", 1))
}

func TestMsgIDIsKeptByRelaysAndNeverReused(t *testing.T) {
	a := nodetest.New(t, "1:100/1", nodetest.Link("1:100/2", bare))
	hub := nodetest.New(t, "1:100/2", nodetest.Link("1:100/1", "")+nodetest.Link("1:100/3", bare))
	a.Publish(demo.Certificate(1))
	first := a.MailFor(hub)
	hub.Toss(first...)
	if relayed := hub.MailFor(nodetest.New(t, "1:100/3", "")); !slices.Equal(msgIDs(relayed), msgIDs(first)) {
		t.Errorf("sent as %q, relayed as %q", msgIDs(first), msgIDs(relayed))
	}
	a.Check(a.Links[0].Packer.ResendAll())
	again := a.MailFor(hub)
	a.Clock = a.Clock.Add(time.Second)
	a.Wipe(nodetest.Link("1:100/2", bare))
	a.Publish(demo.Certificate(1))
	all := slices.Concat(first, again, a.MailFor(hub))
	ids, names := map[string]bool{}, map[string]bool{}
	for i, id := range msgIDs(all) {
		ids[id], names[all[i].Name] = true, true
	}
	if len(ids) != 3 || len(names) != 3 {
		t.Errorf("MSGIDs %v in files %v", ids, names)
	}
}

func TestWithdrawnRecordNeverReachesANewLink(t *testing.T) {
	a, b := nodetest.Pair(t, bare, "")
	a.Publish(demo.Certificate(1), demo.Lookup("shop", 1))
	a.Withdraw("demo.lookup.shop.fnsl")
	mail := a.MailFor(b)
	if bytes.Contains(mail[0].Content, []byte("<LOOKUP")) {
		t.Error("the record was sent")
	}
	b.Toss(mail...)
	a.Publish(demo.Lookup("shop", 1))
	b.Toss(a.MailFor(b)...)
	b.Expect("demo.lookup.shop.fnsl", demo.Lookup("shop", 1))
}
