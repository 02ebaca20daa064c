package bundle_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/fnsrelay/fnsrelay/bundle"
	"github.com/fnsrelay/fnsrelay/pkt"
)

// Pack an empty packet into a bundle, and read its header back.
func Example() {
	var file bytes.Buffer
	archive := bundle.NewWriter(&file, bundle.Deflate)
	entry, err := archive.Create(bundle.PacketName(0x2a), time.Now())
	if err != nil {
		log.Fatal(err)
	}
	packet, err := pkt.NewWriter(entry, pkt.Header{From: pkt.Address{Zone: 1, Net: 100, Node: 1}})
	if err != nil {
		log.Fatal(err)
	}
	if err := packet.Close(); err != nil {
		log.Fatal(err)
	}
	if err := archive.Close(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(bundle.Name(0xffff, time.Monday, 0))

	err = bundle.Walk(context.Background(), bytes.NewReader(file.Bytes()), int64(file.Len()), bundle.Options{},
		func(name string, size int64, packet io.Reader) error {
			r, err := pkt.NewReader(packet)
			if err != nil {
				return err
			}
			fmt.Printf("%q, %d bytes from %v\n", name, size, r.Header().From)
			return nil
		})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// 0000ffff.mo0
	// "0000002a.pkt", 60 bytes from 1:100/1
}
