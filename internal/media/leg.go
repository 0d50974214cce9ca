package media

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/srtcp"

	"github.com/mcptt/mcptt/internal/trace/tap"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// Peer is what signalling knows about the other end of a leg.
type Peer struct {
	// Signalling is the IP address of a client's SIP, from which its media address
	// may be learnt. It is zero for a server, which must be where its SDP says.
	Signalling netip.Addr
	// NAT is set if the client's SIP showed that it is behind one.
	NAT bool
	// Device is the same for the legs of one client, which may use one socket for them all.
	Device string
	// Call is the same for the legs of one call. They share a port if they can.
	Call uint32
}

// Sink gets what a leg receives. Its methods run on a socket's reader: they must
// not block, and must not keep what they are given.
type Sink interface {
	Voice(out *Batch, v *Voice)
	Floor(out *Batch, datagram []byte)
}

// Leg is the speech and floor control streams to one peer. Its methods are for its one owner.
type Leg struct {
	pool         *Pool
	audio, floor stream
	input        atomic.Pointer[input]
	// cipher is set if floor control is protected.
	cipher atomic.Pointer[srtcp.Cipher]
	// probe is set while floor control is traced.
	probe atomic.Pointer[tap.Probe]
}

type input struct {
	sink    Sink
	formats []format
	secure  bool
}

// stream is one of a leg's two flows. All but its atomic fields is guarded by the pool's lock.
type stream struct {
	claim
	leg    *Leg
	port   *port
	wanted bool // the peer wants packets
	format format
	secure bool
	route  atomic.Pointer[Route]
	// missed is the last floor message sent before the peer was heard, which a NAT may have stopped.
	missed atomic.Pointer[[]byte]
}

// Open returns a leg that has its ports, for an offer or for Answer.
func (p *Pool) Open(peer Peer) (*Leg, error) {
	l := &Leg{pool: p}
	p.mu.Lock()
	defer p.mu.Unlock()
	for k, s := range l.streams() {
		s.leg, s.peer = l, peer
		pt, err := p.choose(kind(k), &s.claim, nil)
		if err != nil {
			l.audio.leave()
			return nil, err
		}
		s.enter(pt)
		pt.wait(s, true)
	}
	p.config.Metrics.legs.Inc()
	return l, nil
}

func (l *Leg) streams() [2]*stream { return [2]*stream{audioKind: &l.audio, floorKind: &l.floor} }

// Offer returns an offer of speech in the given form, and of floor control if floor is not nil.
func (l *Leg) Offer(audio sdp.Audio, floor *sdp.Floor) sdp.Description {
	offer := sdp.Description{Audio: audio}
	offer.Audio.Addr = l.audio.local()
	if floor != nil {
		own := *floor
		own.Addr, offer.Floor = l.floor.local(), &own
	}
	return offer
}

// Answer takes the peer's offer and returns the skeleton of the answer. It moves
// to other ports if the offer's addresses could be confused with another leg's.
func (l *Leg) Answer(offer sdp.Description) (sdp.Description, error) {
	p := l.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	var targets [2]*port
	for k, s := range l.streams() {
		next := s.claim
		if next.said = addresses(offer)[k]; next.said == s.said {
			targets[k] = s.port
			continue
		}
		waiting := s.port.flows.Get(s.heard) != s
		s.port.wait(s, false)
		var err error
		targets[k], err = p.choose(kind(k), &next, s.port)
		if s.port.wait(s, waiting); err != nil {
			if k > 0 {
				p.closeIfUnused(targets[0])
			}
			return sdp.Description{}, err
		}
	}
	for k, s := range l.streams() {
		s.expect(addresses(offer)[k], targets[k])
	}
	answer := offer.Answer(l.audio.local(), l.floor.local())
	l.connect(answer, offer)
	return answer, nil
}

// Connect takes the peer's answer to our offer.
func (l *Leg) Connect(offer, answer sdp.Description) {
	l.pool.mu.Lock()
	defer l.pool.mu.Unlock()
	for k, s := range l.streams() {
		s.expect(addresses(answer)[k], s.port)
	}
	l.connect(offer, answer)
}

func addresses(d sdp.Description) (both [2]netip.AddrPort) {
	if !d.Audio.Addr.Addr().IsUnspecified() {
		both[audioKind] = d.Audio.Addr
	}
	if d.Floor != nil && !d.Floor.Addr.Addr().IsUnspecified() {
		both[floorKind] = d.Floor.Addr
	}
	return both
}

func (l *Leg) connect(local, remote sdp.Description) {
	// A peer sends with the payload types of our description, but some use their own.
	formats := append(formatsOf(remote.Audio), formatsOf(local.Audio)...)
	l.audio.format, l.audio.wanted, l.floor.wanted = formats[0], remote.Audio.Direction.Receives(), remote.Floor != nil
	l.audio.secure = remote.Audio.Secure
	next := input{formats: formats, secure: remote.Audio.Secure}
	if old := l.input.Load(); old != nil {
		next.sink = old.sink
	}
	l.input.Store(&next)
	l.audio.aim()
	l.floor.aim()
}

// Protect puts the leg's floor control under a key, or under none if it is nil.
func (l *Leg) Protect(key *keys.Key, ranges srtcp.Ranges) {
	if key == nil {
		l.cipher.Store(nil)
	} else if old := l.cipher.Load(); old == nil || old.ID != key.ID {
		l.cipher.Store(srtcp.New(key, ranges))
	}
}

// Attach has what the leg receives go to the sink, or nowhere if it is nil.
func (l *Leg) Attach(sink Sink) {
	next := input{sink: sink}
	if old := l.input.Load(); old != nil {
		next.formats, next.secure = old.formats, old.secure
	}
	l.input.Store(&next)
}

// Close gives up the leg's ports. It may be called again, and on a nil leg.
func (l *Leg) Close() {
	if l == nil {
		return
	}
	l.Attach(nil)
	l.pool.mu.Lock()
	defer l.pool.mu.Unlock()
	if l.audio.port != nil {
		l.pool.config.Metrics.legs.Dec()
	}
	l.audio.leave()
	l.floor.leave()
}

func (s *stream) local() netip.AddrPort {
	return netip.AddrPortFrom(s.leg.pool.config.Advertise, s.port.port)
}

// expect lets the stream learn its address once more, as each offer and answer does.
func (s *stream) expect(said netip.AddrPort, pt *port) {
	old, heard := s.port, s.heard
	s.forget()
	// What a first answer finds already learnt, and what a repeated one leaves as it was, stays in use.
	if pt != old || s.said.IsValid() && said != s.said {
		old.retire(&s.claim, time.Now())
		heard = netip.AddrPort{}
	}
	s.said, s.heard = said, heard
	s.enter(pt)
	pt.wait(s, true)
	s.leg.pool.closeIfUnused(old)
}

func (s *stream) enter(pt *port) {
	s.port = pt
	pt.streams++
	pt.devices[s.peer.Device]++
}

func (s *stream) forget() {
	pt := s.port
	pt.wait(s, false)
	pt.flows.Remove(s.heard, s)
	pt.streams--
	if pt.devices[s.peer.Device]--; pt.devices[s.peer.Device] == 0 {
		delete(pt.devices, s.peer.Device)
	}
}

func (s *stream) leave() {
	if pt := s.port; pt != nil {
		s.forget()
		pt.retire(&s.claim, time.Now())
		s.port = nil
		s.route.Store(nil)
		s.leg.pool.closeIfUnused(pt)
	}
}

// aim sends to where the peer was heard, or else to where it said it is.
func (s *stream) aim() {
	remote := s.heard
	if !remote.IsValid() {
		remote = s.said
	}
	if !s.wanted {
		remote = netip.AddrPort{}
	}
	route := newRoute(s.port.socket, remote, s.format)
	if route != nil {
		route.unheard, route.secure = !s.heard.IsValid(), s.secure
	}
	s.route.Store(route)
}
