package focus

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/wire/floormsg"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

// bridge is a call's part of the packet path. The call's owner changes it, and
// the sockets' readers use it, without a lock between them.
type bridge struct {
	link   *link.Link
	secret sdp.Secret
	fence  uint64
	born   time.Time
	close  func()

	mouths media.Table[uint32, mouth]
	plain  media.Fanout
	// routes has one entry for each participating replica with legs on the trunk.
	routes   atomic.Pointer[[]*media.Route]
	replicas map[netip.AddrPort]*replica

	talker atomic.Pointer[mouth]
	tail   atomic.Pointer[tail]
}

type replica struct {
	route *media.Route
	legs  int
}

// tail lets through the frames that a Floor Release has overtaken.
type tail struct {
	mouth *mouth
	until time.Duration
}

func newBridge(l *link.Link, secret []byte, fence uint64) *bridge {
	b := &bridge{link: l, fence: fence, born: time.Now(), replicas: map[netip.AddrPort]*replica{}}
	copy(b.secret[:], secret)
	b.routes.Store(new([]*media.Route))
	b.close = l.Trunk.Attach(b.secret, b)
	return b
}

func (b *bridge) trunkFor(leg floor.ParticipantID) *sdp.Trunk {
	return &sdp.Trunk{Addr: b.link.Trunk.Addr(), Secret: b.secret, Fence: b.fence, Leg: uint32(leg)}
}

func (b *bridge) header(kind trunk.Kind, leg floor.ParticipantID) trunk.Header {
	return trunk.Header{Kind: kind, Leg: uint32(leg), Fence: b.fence, Secret: b.secret}
}

func (b *bridge) addReplica(addr netip.AddrPort) {
	if b.replicas[addr] == nil {
		b.replicas[addr] = &replica{route: b.link.Trunk.Route(addr)}
		b.publishRoutes()
	}
	b.replicas[addr].legs++
}

func (b *bridge) removeReplica(addr netip.AddrPort) {
	if r := b.replicas[addr]; r != nil {
		if r.legs--; r.legs == 0 {
			delete(b.replicas, addr)
			b.publishRoutes()
		}
	}
}

func (b *bridge) publishRoutes() {
	routes := make([]*media.Route, 0, len(b.replicas))
	for _, r := range b.replicas {
		routes = append(routes, r.route)
	}
	b.routes.Store(&routes)
}

func (b *bridge) forward(talker *mouth) {
	if talker != nil {
		talker.nextReport.Store(0)
	}
	if old := b.talker.Load(); old != nil && old != talker {
		b.tail.Store(&tail{old, time.Since(b.born) + floor.Tail})
	}
	b.talker.Store(talker)
}

// permits decides whether a packet is forwarded. The tail ends with the next talker's first word.
func (b *bridge) permits(m *mouth, now time.Duration) bool {
	if b.talker.Load() == m {
		// The talker's own tail is the one that forward is just putting in place.
		if t := b.tail.Load(); t != nil && t.mouth != m {
			b.tail.CompareAndSwap(t, nil)
		}
		return true
	}
	t := b.tail.Load()
	return t != nil && t.mouth == m && now < t.until
}

func (b *bridge) toReplicas(out *media.Batch, packet []byte) {
	for _, route := range *b.routes.Load() {
		out.Send(route, packet)
	}
}

func (b *bridge) floorToOthers(datagram []byte, except floor.ParticipantID) {
	b.link.Plain.Send(func(out *media.Batch) {
		b.toReplicas(out, out.Wrap(b.header(trunk.FloorToOthers, except), datagram))
		b.plain.Floor(out, datagram, uint32(except))
	})
}

func (b *bridge) floorTo(leg *Leg, datagram []byte) {
	b.link.Plain.Send(func(out *media.Batch) {
		if r := b.replicas[leg.trunk]; r != nil {
			out.Send(r.route, out.Wrap(b.header(trunk.Floor, leg.ID), datagram))
		} else if leg.plain != nil {
			out.SendFloor(leg.plain, datagram)
		}
	})
}

// TrunkVoice implements media.TrunkSink.
func (b *bridge) TrunkVoice(out *media.Batch, header trunk.Header, v *media.Voice) {
	if m := b.mouths.Get(header.Leg); m != nil {
		m.Voice(out, v)
	}
}

// TrunkFloor implements media.TrunkSink.
func (b *bridge) TrunkFloor(out *media.Batch, header trunk.Header, datagram []byte) {
	if m := b.mouths.Get(header.Leg); m != nil && header.Kind == trunk.Floor {
		m.Floor(out, datagram)
	}
}

const (
	reportInterval = time.Second
	// maxUnserved keeps one leg's flood of floor messages from delaying the others'.
	maxUnserved = 16
)

// mouth is where what a leg sends enters the call. Its times count from the bridge's birth.
type mouth struct {
	leg        *Leg
	report     func()
	last       atomic.Int64
	nextReport atomic.Int64
	unserved   atomic.Int32
}

func newMouth(leg *Leg) *mouth {
	m := &mouth{leg: leg}
	m.report = func() {
		at, _ := m.lastVoice()
		m.post(func() { leg.call.role.Voice(leg, at) })
	}
	return m
}

func (m *mouth) lastVoice() (time.Time, bool) {
	last := m.last.Load()
	return m.leg.call.bridge.born.Add(time.Duration(last)), last != 0
}

func (m *mouth) post(f func()) {
	m.unserved.Add(1)
	m.leg.call.Queue.Do(func() {
		if m.unserved.Add(-1); m.leg.call.legs[m.leg.ID] == m.leg {
			f()
		}
	})
}

// Voice implements media.Sink.
func (m *mouth) Voice(out *media.Batch, v *media.Voice) {
	b := m.leg.call.bridge
	now := time.Since(b.born)
	m.last.Store(int64(now))
	if b.permits(m, now) {
		b.toReplicas(out, out.WrapVoice(b.header(trunk.Voice, m.leg.ID), v))
		b.plain.Voice(out, v, uint32(m.leg.ID))
	}
	if int64(now) >= m.nextReport.Load() {
		m.nextReport.Store(int64(now + reportInterval))
		go m.report() // the reader must not wait for the queue's lock
	}
}

// Floor implements media.Sink.
func (m *mouth) Floor(_ *media.Batch, datagram []byte) {
	messages, _ := floormsg.Decode(datagram) // what precedes a fault counts, and the rest means nothing
	for _, message := range messages {
		if m.unserved.Load() < maxUnserved {
			m.post(func() { m.leg.call.role.Floor(m.leg, message) })
		}
	}
}
