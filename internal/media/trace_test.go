package media

import (
	"net/netip"
	"testing"

	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

type floorCounter struct {
	tap.Observer
	sent, received int
}

func (*floorCounter) Dialog(string, tap.About) {}

func (c *floorCounter) Floor(_ *tap.Probe, p tap.Packet) {
	if p.Sent {
		c.sent++
	} else {
		c.received++
	}
}

type echo struct{ leg *Leg }

func (echo) Voice(*Batch, *Voice)                {}
func (e echo) Floor(out *Batch, datagram []byte) { out.SendFloor(e.leg, datagram) }

// echoing returns a leg, and a function that has it receive a floor message and send one.
func echoing(t testing.TB) (*Leg, func()) {
	p := openPool(t, config())
	_, remote := listen(t)
	leg, err := p.Open(Peer{})
	if err == nil {
		_, err = leg.Answer(sdp.Description{Audio: sdp.Audio{Addr: netip.AddrPortFrom(loopback, 0)}, Floor: &sdp.Floor{Addr: remote}})
	}
	if err != nil {
		t.Fatal(err)
	}
	leg.Attach(echo{leg})
	out, datagram := &Batch{metrics: p.config.Metrics}, floormsg.Message{Type: floormsg.Request}.Append(nil)
	return leg, func() {
		p.receive(leg.floor.port, out, remote, datagram)
		out.flush()
	}
}

func TestFloorControlThatIsNotTracedAllocatesNothing(t *testing.T) {
	leg, run := echoing(t)
	var on tap.Tap
	var c floorCounter
	on.Set([]tap.Trace{{ID: "a", Call: "c"}}, &c)
	leg.Trace(on.Label("", "", tap.About{Call: "c"}))
	run()
	leg.Trace(on.Label("", "", tap.About{Call: "another"}))
	if n := testing.AllocsPerRun(100, run); n != 0 || c.sent != 1 || c.received != 1 {
		t.Errorf("%v allocations; of one traced message each way, %d were seen sent and %d received", n, c.sent, c.received)
	}
}

func BenchmarkFloorTraceHookOff(b *testing.B) {
	leg, _ := echoing(b)
	b.ReportAllocs()
	for b.Loop() {
		leg.traceReceived(leg.floor.port.socket, netip.AddrPort{}, nil)
	}
}
