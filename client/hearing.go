package client

import (
	"bytes"
	"errors"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt/mcptt/internal/keys/speech"
	"github.com/mcptt/mcptt/internal/wire/amrwb"
)

// Undecryptable reports speech that was dropped, because it was under a key that the client
// does not have, or was forged or repeated. It comes at most once a second for a call.
type Undecryptable struct {
	Call *Call
	// Packets is how many there were since the last report.
	Packets int
}

func (Undecryptable) event() {}

const (
	// keyWait is how long speech waits for its key, which the talker may have got a moment sooner.
	keyWait = time.Second
	// maxHeld is two seconds of speech.
	maxHeld = 100
)

// unheard is the speech that could not be decrypted. It is under the lock of its streams.
type unheard struct {
	held    [][]byte
	dropped int
	// report is set while one is due.
	report *time.Timer
	// expecting holds speech that comes while a pre-established session's next call has its key checked.
	expecting bool
}

func (s *streams) receiveVoice(from netip.AddrPort, datagram []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed || s.call == nil && !s.unheard.expecting || !s.audioFrom.admits(from):
	case s.call == nil:
		s.hold(datagram)
	default:
		s.hear(datagram)
	}
}

func (s *streams) hear(datagram []byte) {
	var packet rtp.Packet
	if _, err := packet.Header.Unmarshal(datagram); err != nil || packet.PayloadType != s.local.PayloadType && packet.PayloadType != s.remote.PayloadType {
		return
	}
	if datagram = s.decrypt(datagram); datagram == nil || packet.Unmarshal(datagram) != nil || !amrwb.HasSpeech(packet.Payload, s.remote.Packing()) {
		return
	}
	frames, _ := amrwb.ParsePayload(packet.Payload, s.remote.Packing()) // HasSpeech has checked it
	s.lastVoice = time.Now()
	client := s.call.client
	client.voiced.Store(true)
	for i, frame := range frames {
		client.events.put(Voice{s.call, Frame(frame), packet.SSRC, packet.Timestamp + uint32(i)*amrwb.TicksPerFrame})
	}
}

// decrypt returns the RTP packet, or nil if that is held or dropped.
func (s *streams) decrypt(datagram []byte) (packet []byte) {
	cipher, err := s.call.cipher.Load(), speech.ErrNoKey
	if cipher != nil {
		packet, err = cipher.Open(nil, datagram)
	} else if !s.remote.Secure {
		return datagram
	}
	if err == nil {
		return packet
	}
	if errors.Is(err, speech.ErrNoKey) {
		if call := s.call; len(s.unheard.held) == 0 && call.kind == GroupCall {
			call.client.queue.Do(func() { call.client.refetchGroupKeys(call.keyGroup()) })
		}
		s.hold(datagram)
	} else {
		s.unheard.dropped++
	}
	if call := s.call; s.unheard.report == nil {
		s.unheard.report = time.AfterFunc(keyWait, func() { s.reportUnheard(call) })
	}
	return nil
}

func (s *streams) hold(datagram []byte) {
	if u := &s.unheard; len(u.held) < maxHeld {
		u.held = append(u.held, bytes.Clone(datagram))
	} else {
		u.dropped++
	}
}

func (s *streams) reportUnheard(call *Call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.call != call || s.closed {
		return
	}
	lost := s.unheard.dropped + len(s.unheard.held)
	if s.unheard = (unheard{}); lost > 0 {
		call.client.events.put(Undecryptable{call, lost})
	}
}

// expect has speech held until the sockets serve a call, or forgets what was held.
func (s *streams) expect(expecting bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.call == nil {
		s.unheard = unheard{expecting: expecting}
	}
}

// retry hears what was held, now that a call has new keys.
func (s *streams) retry(call *Call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.call == call {
		s.hearHeld()
	}
}

func (s *streams) hearHeld() {
	held := s.unheard.held
	s.unheard.held, s.unheard.expecting = nil, false
	for _, datagram := range held {
		s.hear(datagram)
	}
}
