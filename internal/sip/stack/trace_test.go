package stack

import (
	"testing"

	"github.com/mcptt/mcptt/internal/keys/xmlprotect"
	"github.com/mcptt/mcptt/internal/sip/transport"
	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

type counter struct {
	tap.Observer
	seen int
}

func (c *counter) SIP(tap.SIP) { c.seen++ }

// hooks returns all three hooks of the SIP path as one function.
func hooks(t *tap.Tap) func() {
	e, m := New(Config{Tap: t}, nil), sipmsg.NewRequest(sipmsg.OPTIONS, "sip:a@b")
	data := m.Marshal()
	return func() {
		e.traceReceived(transport.Flow{}, m, nil)
		e.traceSent(transport.Flow{}, m, xmlprotect.Key{})
		e.traceResent(transport.Flow{}, data)
	}
}

func TestTracingThatIsOffAllocatesNothing(t *testing.T) {
	var on tap.Tap
	var c counter
	run := hooks(&on)
	on.Set([]tap.Trace{{ID: "a"}}, &c)
	run()
	on.Set(nil, nil)
	if n := testing.AllocsPerRun(100, run); n != 0 || c.seen != 3 {
		t.Errorf("%v allocations, and %d sightings of the 3 while it was on", n, c.seen)
	}
}

func BenchmarkThreeTraceHooksOff(b *testing.B) {
	run := hooks(new(tap.Tap))
	b.ReportAllocs()
	for b.Loop() {
		run()
	}
}
