package bundle

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/klauspost/compress/flate"

	"github.com/fnsrelay/fnsrelay/pkt"
)

const sampleText = "AREA:FNS.DEMO.LOOKUP\r\x01MSGID: 1:100/1 %08x\r\x01FNSR: 1 record\r" +
	`|<?xml version="1.0"?>
|<!DOCTYPE FROGANS-FNSL SYSTEM "http://www.frogans.com/en/doc/fnsl30.dtd">
|<FROGANS-FNSL VERSION="FNSL3.0">
|<RECORD NETWORK="demo" TTL="1440" EXPIRATION="01-Jan-2099" UID="#a101-20261201-%010d-0000">
|<LOOKUP ADDRESS="demo*shop%[2]d" ON-LINE="ON" ADULT-FILTER="OFF" ADDRESS-VALIDITY="01-Jan-2099">
|<HOST USER-AUTHENTICATION="NO-REQUEST" FROGANS-PROTOCOL="HTTP" FROGANS-DIRECTORY-HTTP="http://www.example.com/site%[2]d/"
| FROGANS-HOME-SLIDE="/home.fsdl" FSDL-VERSION="FSDL2.1" FSDL-ENCODING="UTF-8"/>
|<MENU SEND-FRIEND="ON" WEBSITE-LINK="OFF" FROGANS-FAMILY="" FROGANS-GROUP=""/>
|</LOOKUP>
|</RECORD>
|<SIGNATURE>%s
|%s
|%s</SIGNATURE>
|</FROGANS-FNSL>
` + "--- fnsrelay\r * Origin: fnsrelay (1:100/1)\rSEEN-BY: 100/1 2\r\x01PATH: 100/1\r"

// samplePacket returns 4 MB of messages that differ in little but a signature
// of 256 random bytes, and how many they are.
func samplePacket(t testing.TB) (packet []byte, messages int) {
	var out bytes.Buffer
	w, err := pkt.NewWriter(&out, pkt.Header{})
	must(t, err)
	random, signature := rand.NewChaCha8([32]byte{}), make([]byte, 256)
	for ; out.Len() < 4<<20; messages++ {
		_, _ = random.Read(signature)
		s := base64.StdEncoding.EncodeToString(signature)
		must(t, w.Write(&pkt.Message{
			Date: "01 Dec 26  12:00:00", ToName: "All", FromName: "fnsrelay", Subject: "lookup",
			Text: fmt.Appendf(nil, sampleText, 0x5eed0000+messages, messages, s[:120], s[120:240], s[240:]),
		}))
	}
	must(t, w.Close())
	return out.Bytes(), messages
}

func reportPerMessage(b *testing.B, size, messages int) {
	b.ReportMetric(float64(size)/float64(messages), "B/message")
	b.ReportMetric(float64(b.Elapsed())/float64(time.Microsecond)/float64(b.N*messages), "µs/message")
}

func BenchmarkDeflateLevels(b *testing.B) {
	packet, messages := samplePacket(b)
	for level := flate.BestSpeed; level <= flate.BestCompression; level++ {
		b.Run(fmt.Sprint(level), func(b *testing.B) {
			var out bytes.Buffer
			w, err := flate.NewWriter(&out, level)
			must(b, err)
			for b.Loop() {
				out.Reset()
				w.Reset(&out)
				_, _ = w.Write(packet)
				must(b, w.Close())
			}
			reportPerMessage(b, out.Len(), messages)
		})
	}
}

func BenchmarkBundle(b *testing.B) {
	packet, messages := samplePacket(b)
	for name, method := range methods {
		archive := makeBundle(b, method, packet)
		b.Run("write/"+name, func(b *testing.B) {
			for b.Loop() {
				makeBundle(b, method, packet)
			}
			reportPerMessage(b, len(archive), messages)
		})
		b.Run("read/"+name, func(b *testing.B) {
			for b.Loop() {
				must(b, Walk(b.Context(), bytes.NewReader(archive), int64(len(archive)), Options{}, discard))
			}
			reportPerMessage(b, len(archive), messages)
		})
	}
}

func discard(_ string, _ int64, packet io.Reader) error {
	_, err := io.Copy(io.Discard, packet)
	return err
}
