package spool_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/pkt"
	"github.com/fnsrelay/fnsrelay/spool"
)

// A tosser adds mail, and a mailer takes it out once the link has it.
func ExampleOutbound() {
	dir, err := os.MkdirTemp("", "spool")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)

	outbound := spool.NewOutbound(filepath.Join(dir, "out"), 1)
	hub := pkt.Address{Zone: 1, Net: 100, Node: 1}
	if err := outbound.Add(hub, spool.Normal, spool.File{Name: "00000001.mo0", Content: []byte("PK…")}); err != nil {
		log.Panic(err)
	}

	items, err := outbound.Pending(hub)
	if err != nil {
		log.Panic(err)
	}
	for _, item := range items {
		fmt.Println("send", item.Name, "of", item.Size, "bytes")
	}
	if err := outbound.Done(hub, items...); err != nil {
		log.Panic(err)
	}
	// Output: send 00000001.mo0 of 5 bytes
}

// What cannot be tossed is set aside, which lets the inbound remove it.
func ExampleInbound() {
	dir, err := os.MkdirTemp("", "spool")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, "00000001.pkt"), []byte("junk"), 0o600); err != nil {
		log.Panic(err)
	}

	bad := spool.NewBad(filepath.Join(dir, "bad"), 1<<20, 100)
	inbound := spool.NewInbound(dir, slog.Default(), func(_ context.Context, f *os.File, settled bool) error {
		if _, err := io.ReadFull(f, make([]byte, 58)); err == nil || !settled {
			return err
		}
		return bad.Put(filepath.Base(f.Name()), io.NewSectionReader(f, 0, 58), pkt.Address{}, "shorter than a packet header")
	})
	inbound.Whole = true
	if _, err := inbound.Scan(context.Background()); err != nil {
		log.Panic(err)
	}

	items, err := bad.List()
	if err != nil {
		log.Panic(err)
	}
	for _, item := range items {
		fmt.Printf("%s: %s\n", item.Name, item.Reason)
	}
	// Output: 00000001.pkt: shorter than a packet header
}
