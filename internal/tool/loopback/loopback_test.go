package loopback

import (
	"net"
	"testing"
)

func TestFreeAddressIsFreeToListenOnAndClaimed(t *testing.T) {
	address, err := FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	_ = listener.Close()
	if claim, err := net.ListenPacket("udp", address); err == nil {
		_ = claim.Close()
		t.Error("another process could be given the same port")
	}
}
