package trace

import (
	"bytes"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sipmsg"
)

const (
	maxWaiting = 1 << 15
	// maxHeldBytes bounds what waits in the intake and the sieve together.
	maxHeldBytes = 64 << 20
	// overhead is about what a sighting takes besides its message.
	overhead = 512
)

// intake is the tap.Observer. It copies, and drops what it has no room for.
type intake struct {
	// queue is made with the first trace.
	queue         chan *sighting
	held, dropped atomic.Int64
}

func (i *intake) offer(in *sighting) {
	in.time, in.size = time.Now(), in.size+overhead
	if i.held.Add(int64(in.size)) <= maxHeldBytes {
		select {
		case i.queue <- in:
			return
		default:
		}
	}
	i.release(in)
	i.dropped.Add(1)
}

func (i *intake) release(in *sighting) { i.held.Add(-int64(in.size)) }

func sizeOf(m *sipmsg.Message) int {
	size := len(m.URI) + len(m.Body)
	for _, h := range m.Headers {
		size += len(h.Name) + len(h.Value) + 32
	}
	return size
}

func (i *intake) SIP(s tap.SIP) {
	in := &sighting{sip: &s}
	if s.Message != nil {
		s.Message, in.size = s.Message.Clone(), sizeOf(s.Message)
	}
	if s.Identify != nil && !s.Sent { // now, since the message may end the binding; a sender may hold the lock that this takes
		in.client, in.core = s.Identify(s.Flow, s.Message, false)
	}
	i.offer(in)
}

func (i *intake) Opened(plain *sipmsg.Message) {
	i.offer(&sighting{opened: plain.Clone(), size: sizeOf(plain)})
}

func (i *intake) Dialog(callID string, about tap.About) {
	about.Call = strings.Clone(about.Call) // or it would keep a message's head alive
	i.offer(&sighting{callID: callID, label: label{about: about}})
}

func (i *intake) Floor(probe *tap.Probe, packet tap.Packet) {
	packet.Data = bytes.Clone(packet.Data)
	i.offer(&sighting{probe: probe, packet: packet, size: len(packet.Data)})
}
