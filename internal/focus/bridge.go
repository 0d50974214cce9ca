package focus

import (
	"math"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/floor"
	"github.com/mcptt/mcptt/internal/media"
	"github.com/mcptt/mcptt/internal/runtime/link"
	"github.com/mcptt/mcptt/internal/trace/tap"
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
	// upstream gets voice like the plain legs, but none of the floor messages for all.
	plain, upstream media.Fanout
	// routes has one entry for each participating replica with legs on the trunk.
	routes   atomic.Pointer[[]*media.Route]
	replicas map[netip.AddrPort]*replica

	talkers []*mouth
	// overtaken are those whose turn has just ended. Their frames pass until the next turn's first word.
	overtaken atomic.Pointer[[]*mouth]
	buffer    atomic.Pointer[buffer]
	entrants  entrants
}

type replica struct {
	route *media.Route
	legs  int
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

// talking is a mouth's permit while it has the floor.
const talking = math.MaxInt64

func (b *bridge) forward(talkers []*mouth) {
	var ended []*mouth
	for _, m := range b.talkers {
		if !slices.Contains(talkers, m) {
			m.permit.Store(int64(time.Since(b.born) + floor.Tail))
			ended = append(ended, m)
		}
	}
	if len(ended) > 0 {
		if earlier := b.overtaken.Load(); earlier != nil {
			ended = append(ended, slices.DeleteFunc(slices.Clone(*earlier), func(m *mouth) bool { return m.permit.Load() < int64(time.Since(b.born)) || slices.Contains(ended, m) })...)
		}
		b.overtaken.Store(&ended)
	}
	for _, m := range talkers {
		if !slices.Contains(b.talkers, m) {
			m.nextReport.Store(0)
			m.opening.Store(true)
			m.permit.Store(talking)
		}
	}
	if b.talkers = talkers; len(talkers) == 0 {
		b.entrants.forget()
	}
}

// permits decides whether a packet is forwarded.
func (b *bridge) permits(m *mouth, now time.Duration) bool {
	permit := m.permit.Load()
	if permit == talking && m.opening.Load() {
		m.opening.Store(false)
		if ended := b.overtaken.Swap(nil); ended != nil {
			for _, other := range *ended {
				if until := other.permit.Load(); until != talking {
					other.permit.CompareAndSwap(until, 0)
				}
			}
		}
	}
	return int64(now) < permit
}

// cutOff reports whether somebody else has the floor in place of the mouth.
func (m *mouth) cutOff(b *bridge) bool { return len(b.talkers) > 0 && !slices.Contains(b.talkers, m) }

func (b *bridge) voiceToOthers(out *media.Batch, v *media.Voice, from floor.ParticipantID) {
	b.toReplicas(out, out.WrapVoice(b.header(trunk.Voice, from), v))
	b.plain.Voice(out, v, uint32(from))
	b.upstream.Voice(out, v, uint32(from))
	b.entrants.heard()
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
			if probe := leg.mouth.probe.Load(); probe != nil {
				probe.See(b.onTrunk(leg.trunk, datagram, true))
			}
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
		if probe := m.probe.Load(); probe != nil {
			probe.See(b.onTrunk(probe.Trunk, datagram, false))
		}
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
	leg *Leg
	// bridge and id are the leg's. Each packet would otherwise miss the cache twice on the way to them.
	bridge *bridge
	id     floor.ParticipantID
	report func()
	last   atomic.Int64
	// permit is until when its voice is forwarded, and opening is set until the first word of its turn.
	permit     atomic.Int64
	opening    atomic.Bool
	nextReport atomic.Int64
	unserved   atomic.Int32
	// probe is set while the leg is traced.
	probe atomic.Pointer[tap.Probe]
}

func newMouth(leg *Leg) *mouth {
	m := &mouth{leg: leg, bridge: leg.call.bridge, id: leg.ID}
	m.report = func() {
		at, _ := m.lastVoice()
		m.post(func() { leg.call.role.Voice(leg, at) })
	}
	return m
}

func (m *mouth) lastVoice() (time.Time, bool) {
	last := m.last.Load()
	return m.bridge.born.Add(time.Duration(last)), last != 0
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
	b := m.bridge
	now := time.Since(b.born)
	m.last.Store(int64(now))
	if f := b.buffer.Load(); b.permits(m, now) && (f == nil || !f.put(m, v, now)) {
		b.voiceToOthers(out, v, m.id)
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
			var asked time.Time
			if message.Type == floormsg.Request {
				asked = time.Now()
			}
			m.post(func() {
				m.leg.Asked = asked
				m.leg.call.role.Floor(m.leg, message)
				m.leg.Asked = time.Time{}
			})
		}
	}
}
