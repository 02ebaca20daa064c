package pkt_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/fnsrelay/fnsrelay/pkt"
)

// Write a packet with one echomail message, and read it back.
func Example() {
	from := pkt.Address{Zone: 1, Net: 100, Node: 1}
	to := pkt.Address{Zone: 1, Net: 100, Node: 2}
	text := []byte("AREA:NEWS\rThe hub is back.\r * Origin: The hub (1:100/1)\r")
	text = pkt.AppendSeenBy(text, []pkt.NetNode{from.NetNode(), to.NetNode()})
	text = pkt.AppendPath(text, []pkt.NetNode{from.NetNode()})

	var file bytes.Buffer
	w, err := pkt.NewWriter(&file, pkt.Header{From: from, To: to, Created: time.Now()})
	if err != nil {
		log.Fatal(err)
	}
	err = w.Write(&pkt.Message{
		From: from.NetNode(), To: to.NetNode(), Date: pkt.FormatDate(time.Now()),
		FromName: "Sysop", ToName: "All", Subject: "Service", Text: text,
	})
	if err := errors.Join(err, w.Close()); err != nil {
		log.Fatal(err)
	}

	r, err := pkt.NewReader(&file)
	if err != nil {
		log.Fatal(err)
	}
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			log.Fatal(err)
		}
		area, _ := m.Area()
		fmt.Println(r.Header().From, area, m.Subject, m.SeenBy())
	}
	// Output: 1:100/1 NEWS Service [100/1 100/2]
}

func ExampleMessage_SetAddresses() {
	m := pkt.Message{Text: []byte("Hello\r")}
	m.SetAddresses(pkt.Address{Zone: 1, Net: 123, Node: 4, Point: 5}, pkt.Address{Zone: 2, Net: 345, Node: 6})
	fmt.Printf("%q\n", m.Text)
	// Output: "\x01INTL 2:345/6 1:123/4\r\x01FMPT 5\rHello\r"
}
