package media

import (
	"bytes"
	"net"
	"testing"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	cipher "github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// relaying returns a function that sends a keep-alive and a frame, and wants each of 100 listeners to get just the frame's packet, as it was sent.
func relaying(t testing.TB, secure bool) func() {
	p, sink := openPool(t, config()), new(fanoutSink)
	join := func() (*net.UDPConn, *Leg, *net.UDPAddr) {
		conn, addr := listen(t)
		if err := conn.SetReadDeadline(time.Now().Add(10 * time.Minute)); err != nil {
			t.Fatal(err)
		}
		leg, port := answer(t, p, Peer{Signalling: loopback}, sdp.Audio{Addr: addr, PayloadType: 97, OctetAligned: true, Secure: secure})
		return conn, leg, net.UDPAddrFromAddrPort(port)
	}
	var listeners []*net.UDPConn
	for i := range uint32(100) {
		conn, leg, _ := join()
		sink.Add(i+1, leg)
		listeners = append(listeners, conn)
	}
	talker, leg, port := join()
	leg.Attach(sink)
	packets := [...][]byte{amrwb.AppendPayload(speech(97, 0)[:12], amrwb.OctetAligned), speech(97, amrwb.OctetAligned)}
	if group := cipher.NewGroup("sip:ann@mc.example", keys.New(keys.GMK)); secure {
		for i, packet := range packets {
			var err error
			if packets[i], err = group.Seal(nil, packet); err != nil {
				t.Fatal(err)
			}
		}
	}
	buffer, to := make([]byte, 200), port.AddrPort()
	return func() {
		for _, packet := range packets {
			if _, err := talker.WriteToUDPAddrPort(packet, to); err != nil {
				t.Fatal(err)
			}
		}
		for i, conn := range listeners {
			if n, err := conn.Read(buffer); err != nil || !bytes.Equal(buffer[:n], packets[1]) {
				t.Fatalf("listener %d got %x, %v", i, buffer[:n], err)
			}
		}
	}
}

func TestEncryptedSpeechPassesUntouchedWithoutAllocation(t *testing.T) {
	if allocations := testing.AllocsPerRun(20, relaying(t, true)); allocations > 0 {
		t.Errorf("%v allocations for a packet", allocations)
	}
}

func BenchmarkRelayTo100(b *testing.B) {
	for i, name := range []string{"plain", "encrypted"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for relay := relaying(b, i == 1); b.Loop(); {
				relay()
			}
		})
	}
}
