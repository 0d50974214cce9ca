package media

import (
	"bytes"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt/mcptt/internal/wire/amrwb"
	"github.com/mcptt/mcptt/internal/wire/sdp"
	"github.com/mcptt/mcptt/internal/wire/trunk"
)

// maxOutboxes is the most sockets that a batch gathers for before it sends.
const maxOutboxes = 16

// Batch gathers the packets that one goroutine sends, so that many leave in one
// system call. What it is given must not change until the goroutine's turn ends.
type Batch struct {
	metrics  *Metrics
	outboxes []*outbox
	used     int
	scratch  []byte
	voice    Voice
	kept     *[]byte
	// voices counts speech packets since the last timed turn began. timed is when, while that turn lasts.
	voices int
	timed  time.Time
}

// Send queues a packet. A nil route, as for a peer on hold, sends nothing.
func (b *Batch) Send(to *Route, packet []byte) {
	if to == nil || len(packet) == 0 {
		return
	}
	if sealer := to.socket.sealer; sealer != nil {
		start := len(b.scratch)
		b.scratch = sealer.Append(b.scratch, packet)
		packet = b.scratch[start:]
	}
	if o := b.outbox(to.socket); o.add(to, packet) {
		b.metrics.flushed(o.flush())
	}
}

func (b *Batch) outbox(s *socket) *outbox {
	for _, o := range b.outboxes[:b.used] {
		if o.socket == s {
			return o
		}
	}
	if b.used == maxOutboxes {
		b.sendAll()
	}
	if b.used == len(b.outboxes) {
		b.outboxes = append(b.outboxes, new(outbox))
	}
	b.used++
	b.outboxes[b.used-1].socket = s
	return b.outboxes[b.used-1]
}

func (b *Batch) sendAll() {
	for _, o := range b.outboxes[:b.used] {
		b.metrics.flushed(o.flush())
	}
	b.used = 0
}

// sampleEvery is how many speech packets pass between two turns that read the clock.
const sampleEvery = 32

// begin starts a reader's turn.
func (b *Batch) begin() {
	if b.voices >= sampleEvery {
		b.voices, b.timed = 0, time.Now()
	}
}

func (b *Batch) flush() {
	forwarded := b.voices > 0 && b.used > 0
	b.sendAll()
	b.scratch = b.scratch[:0]
	if forwarded && !b.timed.IsZero() {
		b.metrics.passage.Observe(time.Since(b.timed).Seconds())
	}
	b.timed = time.Time{}
}

// Wrap returns a trunk packet that lasts as long as the batch.
func (b *Batch) Wrap(header trunk.Header, payload []byte) []byte {
	start := len(b.scratch)
	b.scratch = header.Append(b.scratch, payload)
	return b.scratch[start:]
}

// WrapVoice is Wrap for speech. It sets the header's kind.
func (b *Batch) WrapVoice(header trunk.Header, v *Voice) []byte {
	if header.Kind = trunk.Voice; v.format.packing == amrwb.OctetAligned {
		header.Kind = trunk.VoiceAligned
	}
	return b.Wrap(header, v.packet)
}

// SendVoice queues speech for a leg, in the leg's payload type and packing.
func (b *Batch) SendVoice(to *Leg, v *Voice) {
	switch route := to.audio.route.Load(); {
	case route == nil:
	case route.format == v.format || route.secure:
		b.Send(route, v.packet)
	default:
		b.Send(route, b.adapt(v, route.format))
	}
}

// SendFloor queues floor control messages for a leg.
func (b *Batch) SendFloor(to *Leg, datagram []byte) {
	route := to.floor.route.Load()
	if probe := to.probe.Load(); probe != nil && route != nil {
		probe.See(to.packet(route.socket, route.remote, datagram, true))
	}
	if cipher := to.cipher.Load(); cipher != nil && route != nil {
		datagram = cipher.Seal(b.room(len(datagram)+srtcpOverhead), datagram)
	}
	if route != nil && route.unheard {
		if b.kept == nil || !bytes.Equal(*b.kept, datagram) {
			b.kept = new(bytes.Clone(datagram))
		}
		to.floor.missed.Store(b.kept)
	}
	b.Send(route, datagram)
}

// srtcpOverhead is the tag, the index and the MKI.
const srtcpOverhead = 16 + 4 + 4

// room returns an empty slice for n bytes that lasts as long as the batch.
func (b *Batch) room(n int) []byte {
	start := len(b.scratch)
	b.scratch = slices.Grow(b.scratch, n)[:start+n]
	return b.scratch[start:start:len(b.scratch)]
}

// format is how one leg carries AMR-WB.
type format struct {
	payloadType uint8
	packing     amrwb.Packing
}

func formatsOf(audio sdp.Audio) []format {
	var formats []format
	for _, f := range append([]sdp.Format{{PayloadType: audio.PayloadType, OctetAligned: audio.OctetAligned}}, audio.Alternatives...) {
		formats = append(formats, format{f.PayloadType, f.Packing()})
	}
	return formats
}

// Voice is an RTP packet of speech. It lasts until the call that it was passed to returns.
type Voice struct {
	packet  []byte
	parsed  rtp.Packet
	format  format
	adapted []adapted
}

type adapted struct {
	format format
	packet []byte
}

// parseVoice returns the batch's Voice for an RTP packet, or nil. Its packing is for the caller to set.
func (b *Batch) parseVoice(packet []byte) *Voice {
	v := &b.voice
	if v.parsed.Unmarshal(packet) != nil { // SRTP hides the length of the padding
		n, err := v.parsed.Header.Unmarshal(packet)
		if err != nil {
			return nil
		}
		v.parsed.Payload, v.parsed.Header.PaddingSize = packet[n:], 0
	}
	if v.parsed.Version != 2 {
		return nil
	}
	b.voices++
	v.packet, v.format.payloadType, v.adapted = packet, v.parsed.PayloadType, v.adapted[:0]
	return v
}

// adapt makes each form of a packet once, however many legs want it.
func (b *Batch) adapt(v *Voice, to format) []byte {
	for _, a := range v.adapted {
		if a.format == to {
			return a.packet
		}
	}
	const padding, marker = 0x20, 0x80
	start := len(b.scratch)
	b.scratch = append(b.scratch, v.packet[:len(v.packet)-len(v.parsed.Payload)-int(v.parsed.Header.PaddingSize)]...)
	b.scratch[start] &^= padding
	b.scratch[start+1] = b.scratch[start+1]&marker | to.payloadType
	var err error
	if b.scratch, err = amrwb.Repack(b.scratch, v.parsed.Payload, v.format.packing, to.packing); err != nil {
		b.scratch = b.scratch[:start]
	}
	v.adapted = append(v.adapted, adapted{to, b.scratch[start:]})
	return b.scratch[start:]
}

// Recording is a packet of speech that is kept, to be sent later.
type Recording struct {
	packet  []byte
	packing amrwb.Packing
}

// Record returns a copy of the packet.
func (v *Voice) Record() Recording { return Recording{bytes.Clone(v.packet), v.format.packing} }

// Replay returns a recording as speech. It lasts until the batch's next Replay.
func (b *Batch) Replay(r Recording) *Voice {
	v := b.parseVoice(r.packet)
	v.format.packing = r.packing
	return v
}
