package amrwb

import (
	"errors"
	"slices"
)

// Packing is the layout of an RTP payload. Both layouts hold a codec mode
// request, a table of contents with an entry for each frame, and the frames' bits.
type Packing uint8

const (
	// BandwidthEfficient runs all the bits together (RFC 4867 4.3). It applies
	// unless the SDP says octet-align=1.
	BandwidthEfficient Packing = iota
	// OctetAligned pads each part to whole octets (RFC 4867 4.4).
	OctetAligned
)

// The errors of a payload are fixed values, so that a bad packet costs no allocation.
var (
	ErrTruncated = errors.New("the AMR-WB payload is shorter than its table of contents says")
	ErrTooLong   = errors.New("the AMR-WB payload is longer than its table of contents says")
)

const (
	modeRequestBits = 4
	entryBits       = 6
	noModeRequest   = 0xF0
)

// String returns the RFC's name of the packing.
func (p Packing) String() string {
	if p == OctetAligned {
		return "octet-aligned"
	}
	return "bandwidth-efficient"
}

// padded returns the room that a part of so many bits takes.
func (p Packing) padded(bits int) int {
	if p == OctetAligned {
		return octets(bits) * 8
	}
	return bits
}

// entryAt returns the position of entry i. The speech starts where one more entry would.
func (p Packing) entryAt(i int) int { return p.padded(modeRequestBits) + i*p.padded(entryBits) }

func (p Packing) entry(payload []byte, i int) header {
	return header(octetAt(payload, p.entryAt(i))) & (follows | typeAndQuality)
}

// count returns the number of frames in a payload. It refuses one whose length
// disagrees with its table (RFC 4867 4.5.1), as one in the other packing usually does.
func (p Packing) count(payload []byte) (int, error) {
	n, speech := 0, 0
	for h := follows; h&follows != 0; n++ {
		if p.entryAt(n+1) > len(payload)*8 {
			return 0, ErrTruncated
		}
		if h = p.entry(payload, n); h.reserved() {
			return 0, ErrFrameType
		}
		speech += p.padded(h.speechBits())
	}
	switch size := octets(p.entryAt(n) + speech); {
	case len(payload) < size:
		return 0, ErrTruncated
	case len(payload) > size:
		return 0, ErrTooLong
	}
	return n, nil
}

// AppendPayload appends an RTP payload that holds the frames and requests no
// codec mode. Without frames it holds one NO_DATA frame, which makes a keep-alive.
// A frame that fails Check is sent as lost speech.
func AppendPayload(dst []byte, packing Packing, frames ...Frame) []byte {
	if len(frames) == 0 {
		frames = []Frame{{typeNoData<<3 | byte(undamaged)}}
	}
	at := packing.entryAt(len(frames))
	bits := at
	for _, f := range frames {
		bits += packing.padded(entryFor(f).speechBits())
	}
	dst, out := extend(dst, octets(bits))
	out[0] = noModeRequest
	for i, f := range frames {
		h := entryFor(f)
		if i < len(frames)-1 {
			h |= follows
		}
		putOctet(out, packing.entryAt(i), byte(h))
		copyBits(out, at, f, 8, h.speechBits())
		at += packing.padded(h.speechBits())
	}
	return dst
}

func entryFor(f Frame) header {
	if f.Check() != nil {
		return typeSpeechLost << 3
	}
	return header(f[0]) & typeAndQuality
}

// ParsePayload returns copies of the frames in an RTP payload, NO_DATA frames included.
func ParsePayload(payload []byte, packing Packing) ([]Frame, error) {
	n, err := packing.count(payload)
	if err != nil {
		return nil, err
	}
	frames, at := make([]Frame, n), packing.entryAt(n)
	for i := range frames {
		h := packing.entry(payload, i)
		frames[i] = make(Frame, h.frameSize())
		frames[i][0] = byte(h & typeAndQuality)
		copyBits(frames[i], 8, payload, at, h.speechBits())
		at += packing.padded(h.speechBits())
	}
	return frames, nil
}

// Repack appends a payload to dst in another packing, with the same codec mode
// request. It allocates nothing if dst has room, and that room must not overlap
// the payload. With an error it returns dst as it was.
func Repack(dst, payload []byte, from, to Packing) ([]byte, error) {
	n, err := from.count(payload)
	if err != nil {
		return dst, err
	}
	if from == to {
		return append(dst, payload...), nil
	}
	read, write := from.entryAt(n), to.entryAt(n)
	bits := write
	for i := range n {
		bits += to.padded(from.entry(payload, i).speechBits())
	}
	dst, out := extend(dst, octets(bits))
	copyBits(out, 0, payload, 0, modeRequestBits)
	for i := range n {
		h := from.entry(payload, i)
		putOctet(out, to.entryAt(i), byte(h))
		copyBits(out, write, payload, read, h.speechBits())
		read += from.padded(h.speechBits())
		write += to.padded(h.speechBits())
	}
	return dst, nil
}

// HasSpeech tells a talker's payload from a keep-alive: it reports whether the
// payload is well formed and has a frame other than NO_DATA. Comfort noise
// counts, since a talker sends it in pauses. It allocates nothing.
func HasSpeech(payload []byte, packing Packing) bool {
	n, err := packing.count(payload)
	if err != nil {
		return false
	}
	for i := range n {
		if packing.entry(payload, i).frameType() != typeNoData {
			return true
		}
	}
	return false
}

// extend adds n zero octets to dst, and returns the whole and the new part.
func extend(dst []byte, n int) (whole, added []byte) {
	whole = slices.Grow(dst, n)[:len(dst)+n]
	added = whole[len(dst):]
	clear(added)
	return whole, added
}
