package client

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// streams is a call's or a pre-established session's two sockets: speech and floor control.
type streams struct {
	audio, control *net.UDPConn
	ssrc           uint32

	mu                     sync.Mutex
	local, remote          sdp.Audio
	controlAddr            netip.AddrPort
	audioFrom, controlFrom source
	header                 rtp.Header
	lastSent, lastSpoken   time.Time
	lastVoice              time.Time
	permitted              bool
	closed                 bool
	// call is the one that the sockets serve now, or nil.
	call *Call
}

// source says whose packets a socket takes: the server's, from any port. When the call
// moves to another server, the old one is heard until the new one is, and not after.
type source struct {
	current, previous netip.AddrPort
	moved             bool
}

func (s *source) move(to netip.AddrPort) {
	if to != s.current {
		*s = source{current: to, previous: s.current}
	}
}

func (s *source) admits(from netip.AddrPort) bool {
	if from == s.previous {
		return !s.moved
	}
	s.moved = s.moved || from == s.current
	return from.Addr() == s.current.Addr()
}

func openStreams(addr netip.Addr) (*streams, error) {
	s := &streams{ssrc: rand.Uint32()}
	s.header = rtp.Header{Version: 2, SSRC: s.ssrc, SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32()}
	local := net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0))
	var err error
	if s.audio, err = net.ListenUDP("udp", local); err != nil {
		return nil, fmt.Errorf("open the speech socket: %w", err)
	}
	if s.control, err = net.ListenUDP("udp", local); err != nil {
		s.audio.Close()
		return nil, fmt.Errorf("open the floor control socket: %w", err)
	}
	return s, nil
}

func (s *streams) addrs() (audio, control netip.AddrPort) {
	return netip.MustParseAddrPort(s.audio.LocalAddr().String()), netip.MustParseAddrPort(s.control.LocalAddr().String())
}

func (s *streams) aim(local, remote sdp.Description) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.local, s.remote, s.controlAddr = local.Audio, remote.Audio, netip.AddrPort{}
	if remote.Floor != nil {
		s.controlAddr = remote.Floor.Addr
	}
	s.audioFrom.move(remote.Audio.Addr)
	s.controlFrom.move(s.controlAddr)
}

func (s *streams) serve(call *Call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.call, s.permitted = call, false
}

func (s *streams) permit(permitted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if permitted && !s.permitted {
		s.header.Marker = true // RFC 4867 4.1: a talk burst begins
	}
	s.permitted = permitted
}

func send(conn *net.UDPConn, to netip.AddrPort, packet []byte) error {
	if !to.IsValid() || to.Addr().IsUnspecified() {
		return nil
	}
	_, err := conn.WriteToUDPAddrPort(packet, to)
	return err
}

func (s *streams) sendVoice(from *Call, frame amrwb.Frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-from.done: // a session's sockets stay open
		return ErrCallEnded
	default:
	}
	switch {
	case s.closed:
		return ErrCallEnded
	case !s.permitted || s.call != from:
		return ErrNoFloor
	case !s.remote.Direction.Receives():
		return nil
	}
	s.lastSpoken = time.Now()
	return s.sendRTP(frame)
}

// headStart is how far the last frame goes ahead of a BYE, after which a server takes no more.
const headStart = 3 * FrameDuration

// inFlight returns what is left of the last frame's head start.
func (s *streams) inFlight() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Until(s.lastSpoken.Add(headStart))
}

// sendRTP sends the frames, or a packet without speech if there are none.
func (s *streams) sendRTP(frames ...amrwb.Frame) error {
	elapsed := 1
	if (s.header.Marker || len(frames) == 0) && !s.lastSent.IsZero() { // the clock runs on between bursts
		elapsed = max(1, int(time.Since(s.lastSent)/FrameDuration))
	}
	s.header.SequenceNumber++
	s.header.Timestamp += uint32(elapsed) * amrwb.TicksPerFrame
	s.header.PayloadType = s.remote.PayloadType
	packet, err := s.header.Marshal()
	if err != nil {
		return err
	}
	s.header.Marker, s.lastSent = false, time.Now()
	return send(s.audio, s.remote.Addr, amrwb.AppendPayload(packet, s.remote.Packing(), frames...))
}

func (s *streams) sendFloor(datagram []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = send(s.control, s.controlAddr, datagram) // the floor machine repeats what matters
}

func (s *streams) keepAlive() {
	// An RTCP APP packet whose name means nothing to floor control.
	s.sendFloor(append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 2}, s.ssrc), "KEEP"...))
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.permitted {
		_ = s.sendRTP() // the next one follows
	}
}

// firstKeepAlive comes soon, in case the one sent with the offer or answer was lost.
const firstKeepAlive = time.Second

// keepOpen shows the server where a NAT has put the two sockets, and keeps them there.
func (s *streams) keepOpen(timer *serial.Timer, queue *serial.Queue, next time.Duration) {
	s.keepAlive()
	timer.Set(queue, next, func() { s.keepOpen(timer, queue, keepAliveInterval) })
}

// listen starts reading. What came earlier has waited in the sockets. control must not keep its datagram.
func (s *streams) listen(client *Client, control func(datagram []byte)) {
	go read(s.audio, func(from netip.AddrPort, datagram []byte) { s.receiveVoice(from, datagram, client) })
	go read(s.control, func(from netip.AddrPort, datagram []byte) {
		s.mu.Lock()
		admitted := s.controlFrom.admits(from)
		s.mu.Unlock()
		if admitted {
			control(datagram)
		}
	})
}

func read(conn *net.UDPConn, handle func(from netip.AddrPort, datagram []byte)) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			handle(netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), buffer[:n])
		}
	}
}

func (s *streams) receiveVoice(from netip.AddrPort, datagram []byte, client *Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var packet rtp.Packet
	if s.closed || s.call == nil || !s.audioFrom.admits(from) || packet.Unmarshal(datagram) != nil ||
		packet.PayloadType != s.local.PayloadType && packet.PayloadType != s.remote.PayloadType ||
		!amrwb.HasSpeech(packet.Payload, s.remote.Packing()) {
		return
	}
	frames, _ := amrwb.ParsePayload(packet.Payload, s.remote.Packing()) // HasSpeech has checked it
	s.lastVoice = time.Now()
	client.voiced.Store(true)
	for i, frame := range frames {
		client.events.put(Voice{s.call, Frame(frame), packet.SSRC, packet.Timestamp + uint32(i)*amrwb.TicksPerFrame})
	}
}

func (s *streams) takeLastVoice() (at time.Time, heard bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at, s.lastVoice = s.lastVoice, time.Time{}
	return at, !at.IsZero()
}

func (s *streams) close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.audio.Close()
	s.control.Close()
}
