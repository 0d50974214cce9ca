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

	"github.com/mcptt/mcptt/internal/keys"
	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/keys/srtcp"
	"github.com/mcptt/mcptt/internal/runtime/serial"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
)

// streams is a call's or a pre-established session's two sockets: speech and floor control.
type streams struct {
	audio, control *net.UDPConn
	ssrc           uint32
	// hop protects floor control and call control. It is nil without a CSK.
	hop *srtcp.Cipher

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
	call    *Call
	unheard unheard
	// idle is for the keep-alives of RTP/SAVP while no call has a key. Nobody else has its key.
	idle *speech.Cipher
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

func (c *Client) openStreams() (*streams, error) {
	s := &streams{ssrc: rand.Uint32()}
	if c.csk != nil {
		s.hop = srtcp.New(c.csk, c.keying.ranges)
	}
	s.header = rtp.Header{Version: 2, SSRC: s.ssrc, SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32()}
	local := net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.sockets.Addr().Addr(), 0))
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
	if s.call != nil {
		s.unheard = unheard{}
	}
	if s.call, s.permitted = call, false; call != nil {
		s.hearHeld()
	}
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
	if packet, err = s.encrypt(amrwb.AppendPayload(packet, s.remote.Packing(), frames...)); err != nil {
		return err
	}
	return send(s.audio, s.remote.Addr, packet)
}

// encrypt leaves a packet plain only if the call has no key and the stream is not RTP/SAVP.
func (s *streams) encrypt(packet []byte) ([]byte, error) {
	switch {
	case s.call != nil && s.call.cipher.Load() != nil:
		return s.call.cipher.Load().Seal(nil, packet)
	case !s.remote.Secure:
		return packet, nil
	case s.idle == nil:
		s.idle = speech.NewGroup("", keys.New(keys.GMK))
	}
	return s.idle.Seal(nil, packet)
}

func (s *streams) sendFloor(datagram []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hop != nil {
		datagram = s.hop.Seal(nil, datagram)
	}
	if datagram != nil {
		_ = send(s.control, s.controlAddr, datagram) // the floor machine repeats what matters
	}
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
func (s *streams) listen(control func(datagram []byte)) {
	go read(s.audio, s.receiveVoice)
	go read(s.control, func(from netip.AddrPort, datagram []byte) {
		if s.hop != nil {
			if datagram = s.hop.Open(nil, datagram); datagram == nil {
				return
			}
		}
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
