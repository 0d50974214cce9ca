package up

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"testing"
)

func TestAReservedPortIsQuietAndFreeForUDP(t *testing.T) {
	listener, err := reservePort(t.Context(), "sip", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	address := listener.Addr().String()
	const lowestHandedOut = 32768
	if netip.MustParseAddrPort(address).Port() >= lowestHandedOut {
		t.Errorf("another socket could get %s by chance", address)
	}
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	listener.Close()
	if _, err := reservePort(t.Context(), "sip", address); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("a port that is in use for UDP gave %v", err)
	}
}
