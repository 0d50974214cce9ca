package media

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

func openTrunk(t testing.TB) *Trunk {
	tr, err := OpenTrunk(config(), netip.Addr.IsLoopback, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(tr.Close)
	return tr
}

type floorSink chan []byte

func (floorSink) TrunkVoice(*Batch, trunk.Header, *Voice)                {}
func (s floorSink) TrunkFloor(_ *Batch, _ trunk.Header, datagram []byte) { s <- bytes.Clone(datagram) }

// An ordinary socket stands for a replica of an earlier release, or one on another system.
func TestBundledPacketsArriveOneByOneAndInOrder(t *testing.T) {
	for name, refused := range map[string]bool{"bundled": false, "the kernel refuses bundles": true} {
		t.Run(name, func(t *testing.T) {
			from, to, got := openTrunk(t), openTrunk(t), make(floorSink, 300)
			header := trunk.Header{Kind: trunk.Floor, Secret: sdp.Secret{1}}
			to.Attach(header.Secret, got)
			ordinary, addr := listen(t)
			_, _ = ordinary.SetReadDeadline(time.Now().Add(time.Minute)), ordinary.SetReadBuffer(socketBuffer)
			if refused { // segmentation needs checksums
				if err := unix.SetsockoptInt(from.socket.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1); err != nil {
					t.Fatal(err)
				}
			}
			var want [][]byte
			out, able := &Batch{metrics: NewMetrics(nil)}, from.socket.bundles.Load()
			for _, run := range []struct{ packets, size int }{{70, 40}, {1, 41}, {3, 40}, {2, 1400}, {64, bundledSize - trunk.HeaderLength}} {
				for range run.packets {
					want = append(want, bytes.Repeat([]byte{byte(len(want))}, run.size))
					packet := out.Wrap(header, want[len(want)-1])
					out.Send(from.Route(to.Addr()), packet)
					out.Send(from.Route(addr), packet)
				}
			}
			out.flush()
			buffer := make([]byte, maxBundle)
			for i, payload := range want {
				if n, err := ordinary.Read(buffer); err != nil || !bytes.Equal(buffer[:n], header.Append(nil, payload)) {
					t.Fatalf("packet %d has %d bytes at the ordinary socket: %v", i, n, err)
				}
				if datagram := <-got; !bytes.Equal(datagram, payload) {
					t.Fatalf("packet %d is %x at the trunk", i, datagram)
				}
			}
			if from.socket.bundles.Load() != (able && !refused) {
				t.Errorf("bundling was %v and is %v", able, from.socket.bundles.Load())
			}
		})
	}
}

func BenchmarkTrunk25Packets(b *testing.B) {
	for name, bundles := range map[string]bool{"bundled": true, "singly": false} {
		b.Run(name, func(b *testing.B) {
			tr, got := openTrunk(b), make(floorSink, 25)
			header, out := trunk.Header{Kind: trunk.Floor}, &Batch{metrics: NewMetrics(nil)}
			tr.Attach(header.Secret, got)
			tr.socket.bundles.Store(bundles)
			for route := tr.Route(tr.Addr()); b.Loop(); {
				for range cap(got) {
					out.Send(route, out.Wrap(header, frame))
				}
				out.flush()
				for range cap(got) {
					<-got
				}
			}
		})
	}
}
