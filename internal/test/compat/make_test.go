package compat

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/mail/wire"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
	"github.com/fnsrelay/fnsrelay/internal/test/nodetest"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// makeArchive stops a hub in the middle of everything. Beside the hub's keys
// and state, the archive has:
//
//	served/    what the store serves
//	arriving/  what it serves besides, once the inbound is tossed
//	stick/     all that is served, in each packing
func makeArchive(t *testing.T) []byte {
	demo, late := nodetest.Demo(), must(sample.NewNetwork("late"))
	late.Root = demo.Root
	hub := nodetest.New(t, hubAddress, hubTables)
	keep := func(dir string, records ...[]byte) {
		for _, raw := range records {
			hub.WriteFile(dir+"/"+string(must(fnsl.Parse(raw)).Name), raw)
		}
	}

	player := fnsl.PlayerVersion{1, 2}
	served := [][]byte{demo.Certificate(1), demo.Setup(1), demo.Topology(1), demo.Lookup("shop", 2), demo.Error(704, 1),
		demo.Update("device1-os1", player, 1, []byte("player")), demo.Status("device1-os1", player, 1)}
	keep("served", served...)
	hub.Publish(served...)
	hub.Publish(demo.Lookup("closed", 1))
	hub.WriteFile("withdrawn.fnsl", demo.Lookup("closed", 1))
	hub.Withdraw(must(fnsl.LookupName("demo*closed")))
	for _, address := range stickAddresses {
		keepMail(hub, nodetest.New(t, address, ""), stickDir(address))
	}
	must(hub.Link(must(pkt.ParseAddress(mirrorAddress))).Packer.Pack())
	hub.Check(hub.Link(must(pkt.ParseAddress(mirrorAddress))).Reconciler.Open())

	// A record waits for its certificate, and half an update for the other half.
	binary := make([]byte, 40_000)
	_, _ = rand.Read(binary)
	lookup, certificate, update := late.Lookup("early", 1), late.Certificate(1), demo.Update("device2-os1", player, 1, binary)
	keep("arriving", lookup, certificate, update)
	packets := packetsOf(lookup, update, certificate)
	hub.Toss(packets[:2]...)
	for _, file := range packets[2:] {
		hub.WriteFile("state/inbound/"+file.Name, file.Content)
	}
	hub.Toss(spool.File{Name: "damaged.pkt", Content: packets[0].Content[:100]})
	return zipUp(hub)
}

// packetsOf returns mail from the primary to the hub, a message to a packet.
func packetsOf(records ...[]byte) (files []spool.File) {
	header := pkt.Header{From: must(pkt.ParseAddress(primaryAddress)), To: must(pkt.ParseAddress(hubAddress)), Created: time.Now()}
	composer := wire.NewComposer(header.From, header.To, header.Created)
	for _, raw := range records {
		err := composer.Echomail(change.Name(must(fnsl.Parse(raw)).Name), change.Change{Form: change.Record, Body: raw}, nil, nil, func(m *pkt.Message) error {
			files = append(files, spool.File{Name: bundle.PacketName(uint32(len(files))), Content: must(wire.Pack(header, m))})
			return nil
		})
		must(files, err)
	}
	return files
}
